// The console and the library on a ZFS image. Without ZFS on this machine, a helper guest holds the pool.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test, vi } from "vitest";
import { BootEnvironments } from "../../../src/library/be.js";
import { hasNativeZfs } from "../../../src/storage/zfs/native.js";
import { classifyPaths, prepareUpdate, updateStatus } from "../../../src/library/update.js";
import { Zones } from "../../../src/library/zone.js";
import { gharial, scratch, skipUnlessRoot } from "../../support/commands.js";
import { driveConsole } from "../../support/console.js";
import { loaderView, shellFiles, systemImage } from "../../support/pools.js";
import { inTerminal } from "../../support/terminal.js";
import { LONG } from "./machine.js";

const passphrase = "lazy canary";
let pool: string;

beforeEach(async (context) => {
  skipUnlessRoot(context);
  if (!(await hasNativeZfs())) expect(await gharial(["zfs-helper"])).toMatchObject({ status: 0 });
  pool = await systemImage({ type: "zfs", passphrase, files: shellFiles() });
}, LONG);

test(
  "each way into the library opens an encrypted pool, with a passphrase or with a function that gives it",
  async () => {
    await expect(BootEnvironments.open({ pool })).rejects.toMatchObject({ code: "no-passphrase" });
    await expect(updateStatus({ pool, passphrase: "not the one" })).rejects.toMatchObject({ code: "wrong-passphrase" });
    const give = vi.fn(async () => passphrase);
    {
      await using bes = await BootEnvironments.open({ pool, passphrase: give });
      await bes.create("second");
    }
    expect(give.mock.calls).toEqual([["rpool"]]);
    {
      await using update = await prepareUpdate({ pool, passphrase });
      await update.exec(["sh", "-c", "echo x >/etc/x; echo held >/home/note"]);
      await update.exec(["sh", "-ec", 'read -r note </home/note; test "$note" = held']);
      await update.commit();
    }
    expect(await updateStatus({ pool, passphrase })).toMatchObject({ next: "first-1" });
    expect(await classifyPaths(["/etc/x"], { pool, passphrase })).toMatchObject([{ kind: "settings" }]);
    await using zones = await Zones.open({ pool, passphrase });
    expect(zones.list()).toEqual([]);
  },
  LONG,
);

test(
  "the console keeps the family through a promotion, and its jobs take turns at the pool",
  async () => {
    {
      await using bes = await BootEnvironments.open({ pool, passphrase });
      await bes.create("second");
      await bes.create("third", { from: "second" });
    }
    const file = join(scratch(), "passphrase");
    writeFileSync(file, passphrase);
    const page = await driveConsole(pool, { GHARIAL_PASSPHRASE_FILE: file }, 900_000);
    await page.press("Activate: third");
    // The change still has the pool.
    await page.press("Zones");
    await page.shows(/No zone is configured.*third boots from now on/s);
    await page.press("Boot environments");
    await page.press("Destroy: second");
    await page.press("Destroy");
    await page.shows(/^third \[default\].*descends from first\nsecond is destroyed/m);
    expect(loaderView(pool)).toMatchObject({ names: ["third", "first"], default: { name: "third" } });
  },
  LONG,
);

test.each([
  ["beadm", "list"],
  ["zoneadm", "list"],
])(
  "%s %s asks for the passphrase on the terminal",
  async (command, verb) => {
    const terminal = inTerminal([command, "-r", pool, verb]);
    await expect.poll(() => terminal.screen(), { timeout: LONG }).toContain("Passphrase for rpool:");
    terminal.press(passphrase, "Enter");
    await expect.poll(() => terminal.screen(), { timeout: LONG }).toMatch(/status \d/);
    expect(terminal.screen()).toContain("status 0");
    expect(terminal.screen()).not.toContain(passphrase);
  },
  LONG,
);
