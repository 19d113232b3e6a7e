// A zone whose init is one program, and not systemd. It needs no Debian, so runc can be tried here at little cost.
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { Zones } from "../../src/zone/zones.js";
import { must } from "../campaigns/kills.js";
import { scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { tracesOf } from "../support/host.js";
import { shellFiles, systemImage, writeFiles } from "../support/pools.js";

beforeEach(skipUnlessRoot);

async function runningZone(settings: string) {
  const [pool, zonepath] = [await systemImage(), join(scratch(), "app")];
  const adm = (...args: string[]) => must(["zoneadm", "-r", pool, "-z", "app", ...args]);
  mkdirSync(zonepath, { mode: 0o700 });
  writeFiles(join(zonepath, "root"), { ...shellFiles(), "bin/app": "#!/bin/sh\nexec sleep 600\n" });
  const script = `create -b; set zonepath=${zonepath}; set ip-type=exclusive; set bootargs="-i /bin/app"; ${settings}`;
  await must(["zonecfg", "-r", pool, "-z", "app", script]);
  await adm("attach", "-F");
  onTestFinished(async () => {
    await adm("halt");
    await expect.poll(() => tracesOf(pool)).toEqual([]);
  });
  await adm("boot");
  return { pool, id: (await adm("list", "-p")).split(":")[0] };
}

test("a zone without systemd is healthy while its init runs, and so holds up no trial", async () => {
  const { pool } = await runningZone("");
  await using zones = await Zones.open({ pool, signal: AbortSignal.timeout(60_000) });
  await zones.checkHealth("app");
  expect(await zones.failedUnits("app")).toEqual([]);
});

test("limits that Solaris uses for no limit become the highest that Linux takes", async () => {
  const cap =
    "add rctl; set name=zone.cpu-cap; add value (priv=privileged,limit=18446744073709551615,action=deny); end";
  const { id } = await runningZone(`set max-lwps=2147483647; ${cap}`);
  expect(tool("find", "/sys/fs/cgroup", "-path", `*/gharial-zones/${id}/pids.max`, "-exec", "cat", "{}", "+")).toBe(
    "4194304\n",
  );
});
