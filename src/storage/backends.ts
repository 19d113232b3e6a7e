import { GharialError } from "../base/errors.js";
import { btrfs } from "./btrfs/backend.js";
import { type MountEntry, systemRootMount } from "./mounts.js";
import type { Access, Backend, OpenOptions, Pool, PoolSpec, PoolType } from "./pool.js";
import { zfs } from "./zfs/backend.js";

export const BACKENDS: Readonly<Record<PoolType, Backend>> = { btrfs, zfs };

export function createPool(spec: PoolSpec, access?: Access): Promise<Pool> {
  return BACKENDS[spec.type].create(spec, access);
}

export async function openPool(devices: readonly string[], options?: OpenOptions): Promise<Pool> {
  for (const backend of Object.values(BACKENDS)) {
    const pool = await backend.open(devices, options);
    if (pool) return pool;
  }
  throw new GharialError("no-pool", `there is no pool on ${devices.join(" and ")}`);
}

/** A device of each pool that has this name, among the machine's disks. */
export async function findPools(name: string): Promise<string[]> {
  return (await Promise.all(Object.values(BACKENDS).map((backend) => backend.find(name)))).flat();
}

/** Whether this machine was booted from a system's dataset in a pool. */
export function runsFromPool(): boolean {
  return runningRoot() !== undefined;
}

/** A device of that pool. */
export async function runningDevice(): Promise<string | undefined> {
  const root = runningRoot();
  return root?.backend.deviceOf(root.mount);
}

function runningRoot(): { backend: Backend; mount: MountEntry } | undefined {
  const mount = systemRootMount();
  const backend = Object.entries(BACKENDS).find(([type]) => type === mount?.type)?.[1];
  return mount && backend?.isSystem(mount) ? { backend, mount } : undefined;
}
