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
const WITHOUT_SYNCS = `const fs = require("fs"); fs.fsyncSync = fs.fdatasyncSync = () => {}; require("module").syncBuiltinESMExports()`;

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

/**
 * Cuts the power after `command` has activated a boot environment. The machine must be sound in every other way, and
 * the activation must have worked, so that only a lost write can explain what boots.
 */
async function cutAfter(command: string) {
  const activation = {
    name: "activation",
    prepare: `beadm create other; echo '${WITHOUT_SYNCS}' >/run/careless.cjs`,
    run: (guest) => sh(guest, command),
    boots: ["debian", "other"],
  };
  const writeback = { name: "writeback", run: (guest) => sh(guest, "sync"), boots: ["other"] };
  const recording = await record(await installSystem(smallManifest()), [activation, writeback]);
  const [onDiskAtCut, onDiskLater] = recording.spans.map(({ to }) => {
    const disk = copyImage(recording.image, scratch());
    recording.log.replay(disk, to, () => true);
    return loaderView(disk).default.name;
  });
  expect(onDiskLater).toBe("other");

  const outcome = await cutAndBoot(recording, "activation", 0).catch((error) => error);
  expect(outcome, String(outcome)).toBeInstanceOf(LostChange);
  expect(outcome.running).toBe("debian");
  return { onDiskAtCut, lostWrites: outcome.lostWrites };
}

test("the campaign notices a write that stays in memory, when the syncs are taken out", {
  timeout: HOURS,
}, async () => {
  const { onDiskAtCut } = await cutAfter("NODE_OPTIONS='--require /run/careless.cjs' beadm activate other");
  expect(onDiskAtCut).toBe("debian");
});

test("the campaign notices a write that the disk has but was not told to flush", { timeout: HOURS }, async () => {
  // The kernel sends no flush to a disk that it takes to have no cache.
  const cut = await cutAfter("echo 'write through' >/sys/block/vda/queue/write_cache; beadm activate other");
  expect(cut.onDiskAtCut).toBe("other");
  expect(cut.lostWrites).toBeGreaterThan(0);
});
