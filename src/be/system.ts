import { existsSync } from "node:fs";
import { GharialError } from "../base/errors.js";
import type { Operation } from "../base/log.js";
import { requireRoot } from "../base/privilege.js";
import { Scope } from "../base/scope.js";
import { partitionDevice } from "../boot/partitions.js";
import { BootPool } from "../boot/pool.js";
import { findPools, openPool } from "../storage/backends.js";
import { Disk, wholeDisk } from "../storage/disk.js";
import { systemRootMount } from "../storage/mounts.js";
import type { Pool } from "../storage/pool.js";

/** The pools of one installed system, and where work on them is logged. */
export interface System extends Operation {
  readonly disk: Disk;
  readonly pool: Pool;
  readonly boot: BootPool;
}

/** Opens the system on an image, a disk, a partition or a named pool. By default, the one that this machine runs. */
export async function openSystem(spec?: string, operation: Operation = {}): Promise<System & AsyncDisposable> {
  const device = spec === undefined ? runningDevice() : await deviceOf(spec);
  if (device === undefined) throw notInstalled();
  requireRoot("work on boot environments");
  await using scope = new Scope();
  const disk = scope.use(Disk.open(wholeDisk(device)));
  const pool = scope.use(await openPool([await partitionDevice(disk, "rootPool")]));
  const boot = scope.use(new BootPool(await partitionDevice(disk, "bootPool")));
  const held = scope.move();
  return { ...operation, disk, pool, boot, [Symbol.asyncDispose]: () => held[Symbol.asyncDispose]() };
}

/** Whether this machine was booted from a boot environment. */
export function runsBootEnvironment(): boolean {
  return runningDevice() !== undefined;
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

function runningDevice(): string | undefined {
  const root = systemRootMount();
  return root?.root.startsWith("/ROOT/") && existsSync(root.source) ? root.source : undefined;
}

function notInstalled(): GharialError {
  return new GharialError("no-pool", "this machine does not run from a boot environment", {
    hint: "To work on an image or another disk, name it with -r or in GHARIAL_POOL.",
  });
}
