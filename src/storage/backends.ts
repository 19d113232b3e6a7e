import { GharialError } from "../base/errors.js";
import type { Operation } from "../base/log.js";
import { btrfs } from "./btrfs/backend.js";
import type { Backend, OpenOptions, Pool, PoolSpec, PoolType } from "./pool.js";

export const BACKENDS: Readonly<Record<PoolType, Backend>> = { btrfs };

export function createPool(spec: PoolSpec, operation?: Operation): Promise<Pool> {
  return BACKENDS[spec.type].create(spec, operation);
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
