import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { cutAndBoot, LostChange, PHASES, record, writeVersion } from "../../campaigns/power-cuts.js";
import { put, workshop } from "../../ips/fixtures.js";
import { gharial, scratch, skipUnlessRoot } from "../../support/commands.js";
import { sh } from "../../support/guest.js";
import { copyImage, smallManifest, withOwnRepository } from "../../support/images.js";
import { loaderView } from "../../support/pools.js";
import { zfsManifest } from "../zfs/machine.js";

beforeEach(skipUnlessRoot);

const HOURS = 3_600_000;

/** Debian, with version 1 of its own files and of an IPS package, and a repository that has version 2 of that. */
async function installSystem(base) {
  const { folder, publish } = workshop();
  for (const version of ["1", "2"]) {
    const files = Array.from({ length: 30 }, (_, index) => [
      `opt/tool/${index}`,
      `${version}\n${index}\n`.repeat(3000),
    ]);
    await publish(`tool@${version}`, Object.fromEntries(files));
  }
  const manifest = {
    ...withOwnRepository(base, ["tool@1"]),
    boot: { timeout: 0 },
    checkpoints: [{ name: "app", run: writeVersion(1) }],
  };
  const image = join(folder, "disk.img");
  const { status, stderr } = await gharial([
    "install",
    put(join(folder, "m.yaml"), JSON.stringify(manifest)),
    "--image",
    image,
    "--size",
    "4G",
  ]);
  expect(status, stderr).toBe(0);
  return image;
}

test.for([
  ["btrfs", 60, smallManifest()],
  ["zfs", 15, zfsManifest()],
])(
  "on %s, each of %d power cuts leaves a whole system that boots",
  { timeout: 4 * HOURS },
  async ([, cuts, manifest]) => {
    const recording = await record(await installSystem(manifest), PHASES);
    const chosen = process.env.CAMPAIGN_CUTS?.split(",").map(Number) ?? Array(cuts).keys();
    const failures = [];
    for (const cut of chosen) {
      const outcome = cutAndBoot(recording, PHASES[cut % PHASES.length].name, Math.floor(cut / PHASES.length));
      console.log(cut, await outcome.catch((error) => (failures.push(error), error)));
    }
    expect(failures).toEqual([]);
  },
);

test("the campaign notices when the syncs are taken out", { timeout: HOURS }, async () => {
  const withoutSyncs = `const fs = require("fs"); fs.fsyncSync = fs.fdatasyncSync = () => {}; require("module").syncBuiltinESMExports()`;
  const careless = {
    name: "activation",
    prepare: `beadm create other; echo '${withoutSyncs}' >/run/careless.cjs`,
    run: (guest) => sh(guest, "NODE_OPTIONS='--require /run/careless.cjs' beadm activate other"),
    boots: ["debian", "other"],
  };
  const recording = await record(await installSystem(smallManifest()), [careless]);

  // The activation did reach the disk, so only the loss of its unflushed writes can explain what boots below.
  const { image, log, spans } = recording;
  const withEveryWrite = copyImage(image, scratch());
  log.replay(withEveryWrite, spans[0].to, () => true);
  expect(loaderView(withEveryWrite).default.name).toBe("other");

  const outcome = await cutAndBoot(recording, "activation", 0).catch((error) => error);
  expect(outcome, String(outcome)).toBeInstanceOf(LostChange);
  expect(outcome.running).toBe("debian");
  expect(outcome.lostWrites).toBeGreaterThan(0);
});
