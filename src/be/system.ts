import { existsSync } from "node:fs";
import { describeError, GharialError } from "../base/errors.js";
import { requireRoot } from "../base/host.js";
import type { Operation } from "../base/log.js";
import { nonEmpty } from "../base/parse.js";
import { Scope } from "../base/scope.js";
import { isSameDevice } from "../block/device.js";
import { partitionDevice } from "../block/layout.js";
import { LUKS_SIGNATURE, readLuksHeader } from "../block/luks/header.js";
import type { Unlocking } from "../block/luks/keyring.js";
import { systemRootMount } from "../block/mounts.js";
import type { PassphraseSource } from "../block/passphrase.js";
import { DeviceStack, type Disk, findPartitions, wholeDisk } from "../block/stack.js";
import { type BootPool, openBootPool } from "../boot/pool.js";
import { deviceOfSystem, findPools, openPool } from "../storage/backends.js";
import type { Pool } from "../storage/pool.js";

/** The pools of one installed system, and where work on them is logged. */
export interface System extends Operation {
  /** Several, for a mirror. */
  readonly disks: readonly Disk[];
  readonly pool: Pool;
  readonly boot: BootPool;
  /** What gives the keys of an encrypted pool. */
  readonly unlocking?: Unlocking;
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
  await using scope = new Scope();
  const stack = scope.use(new DeviceStack());
  const { named, unnamed, degraded } = await findMembers(spec, stack);
  const unlocking = { ...operation, passphrase, keyring: stack.keyring };
  const given: { disk: Disk; device: string }[] = [];
  for (const { disk, device } of named) {
    given.push({ disk, device: nonEmpty(await stack.unlock([device], unlocking), "plain devices")[0] });
  }
  // The pool finds these by itself, once it can read them.
  for (const device of unnamed) {
    await stack.unlock([device], unlocking).catch((error: unknown) => {
      operation.log?.warning(`${device} is left out: ${describeError(error)}`);
    });
  }
  const devices = given.map(({ device }) => device);
  const pool = scope.use(await openPool(devices, { ...operation, passphrase, degraded }));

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
  return { ...operation, disks, pool, boot, unlocking, [Symbol.asyncDispose]: () => held[Symbol.asyncDispose]() };
}

/** The root pool's partitions, which are still locked if they are encrypted. */
export interface Members {
  readonly named: readonly { readonly disk: Disk; readonly device: string }[];
  /** The rest of a mirror on LUKS, among this machine's disks. */
  readonly unnamed: readonly string[];
  /** The user has said that the others are gone for good. */
  readonly degraded: boolean;
}

export async function findMembers(spec: string | undefined, stack: DeviceStack): Promise<Members> {
  const first = spec ?? (await deviceOfSystem(systemRootMount()));
  if (first === undefined) throw notInstalled();
  requireRoot("work on boot environments");
  const words = spec === undefined || existsSync(spec) ? [first] : spec.split(",");
  const named: Members["named"][number][] = [];
  for (const word of words.filter((other) => other !== MISSING || words.length === 1)) {
    const disk = stack.disk(wholeDisk(await deviceOf(word)));
    named.push({ disk, device: await partitionDevice(disk, "rootPool") });
  }
  const degraded = words.includes(MISSING);
  const known = named.map(({ device }) => device);
  const uuid = degraded ? undefined : known.map((device) => readLuksHeader(device)?.pool.uuid).find(Boolean);
  const others = uuid === undefined ? [] : await findPartitions(`TYPE=${LUKS_SIGNATURE}`, known);
  return { named, degraded, unnamed: others.filter((device) => readLuksHeader(device)?.pool.uuid === uuid) };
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
