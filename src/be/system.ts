import { existsSync } from "node:fs";
import { describeError, GharialError } from "../base/errors.js";
import { requireRoot } from "../base/host.js";
import type { Operation } from "../base/log.js";
import { Scope } from "../base/scope.js";
import { isSameDevice } from "../block/device.js";
import { partitionDevice } from "../block/layout.js";
import { systemRootMount } from "../block/mounts.js";
import type { PassphraseSource } from "../block/passphrase.js";
import { DeviceStack, type Disk, wholeDisk } from "../block/stack.js";
import { type BootPool, openBootPool } from "../boot/pool.js";
import { deviceOfSystem, findPools, openPool } from "../storage/backends.js";
import type { Pool } from "../storage/pool.js";

/** The pools of one installed system, and where work on them is logged. */
export interface System extends Operation {
  /** Several, for a mirror. */
  readonly disks: readonly Disk[];
  readonly pool: Pool;
  readonly boot: BootPool;
}

export interface SystemAccess extends Operation {
  /** For an encrypted pool. By default, what the file in `GHARIAL_PASSPHRASE_FILE` holds. */
  readonly passphrase?: PassphraseSource;
}

/** Stands for the half of a mirror that is gone for good, and so allows changes to the other. */
const MISSING = "missing";

/**
 * Opens the system on an image, a disk, a partition or a named pool; by default, the one that this machine runs.
 * The halves of a mirror are separated by a comma.
 */
export async function openSystem(
  spec?: string,
  { passphrase, ...operation }: SystemAccess = {},
): Promise<System & AsyncDisposable> {
  const named = spec ?? (await deviceOfSystem(systemRootMount()));
  if (named === undefined) throw notInstalled();
  requireRoot("work on boot environments");
  const words = spec === undefined || existsSync(spec) ? [named] : spec.split(",");
  await using scope = new Scope();
  const stack = scope.use(new DeviceStack());
  const given: { disk: Disk; device: string }[] = [];
  for (const word of words.filter((other) => other !== MISSING || words.length === 1)) {
    const disk = stack.disk(wholeDisk(await deviceOf(word)));
    given.push({ disk, device: await partitionDevice(disk, "rootPool") });
  }
  const devices = given.map(({ device }) => device);
  const pool = scope.use(await openPool(devices, { ...operation, passphrase, degraded: words.includes(MISSING) }));

  const members = (await pool.health()).members.flatMap(({ device }) => device ?? []);
  const stranger = given.find(({ device }) => !members.some((member) => isSameDevice(member, device)));
  if (stranger) throw new GharialError("no-pool", `${stranger.disk.path} is no part of the pool ${pool.name}`);
  const disks = given.map(({ disk }) => disk);
  for (const member of members.filter((other) => !devices.some((device) => isSameDevice(device, other)))) {
    try {
      const disk = stack.disk(wholeDisk(member));
      await partitionDevice(disk, "bootPool");
      disks.push(disk);
    } catch (error) {
      // A failing disk must not keep us from the good one.
      operation.log?.warning(`the boot pool beside ${member} is left out: ${describeError(error)}`);
    }
  }
  const boot = scope.use(await openBootPool(disks));
  const held = scope.move();
  return { ...operation, disks, pool, boot, [Symbol.asyncDispose]: () => held[Symbol.asyncDispose]() };
}

/** A word that names no file may name a pool. */
async function deviceOf(spec: string): Promise<string> {
  if (spec.includes("/") || existsSync(spec)) return spec;
  const [device = spec, ...others] = await findPools(spec);
  if (others.length === 0) return device;
  throw new GharialError("ambiguous-pool", `several pools are named ${spec}: ${[device, ...others].join(", ")}`, {
    hint: "Name the device instead.",
  });
}

function notInstalled(): GharialError {
  return new GharialError("no-pool", "this machine does not run from a boot environment", {
    hint: "To work on an image or another disk, name it with -r or in GHARIAL_POOL.",
  });
}
