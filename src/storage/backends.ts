import { randomUUID } from "node:crypto";
import { GharialError } from "../base/errors.js";
import type { Operation } from "../base/log.js";
import { nonEmpty } from "../base/parse.js";
import type { DeviceStack } from "../block/stack.js";
import { btrfs } from "./btrfs/backend.js";
import { type MountEntry, systemRootMount } from "../block/mounts.js";
import {
  type Access,
  type Backend,
  type OpenOptions,
  type Pool,
  POOL_TYPES,
  type PoolSpec,
  type PoolType,
} from "./pool.js";
import { zfs } from "./zfs/backend.js";

export const BACKENDS: Readonly<Record<PoolType, Backend>> = { btrfs, zfs };

export function isPoolType(value: unknown): value is PoolType {
  return POOL_TYPES.some((type) => type === value);
}

/** The type of pool that a device belongs to, by the `TYPE` that blkid gives it. */
export function poolTypeWithSignature(signature: string): PoolType | undefined {
  return POOL_TYPES.find((type) => BACKENDS[type].signature === signature);
}

export function createPool(spec: PoolSpec, access?: Access): Promise<Pool> {
  return BACKENDS[spec.type].create(spec, access);
}

/** Like `createPool`, but puts LUKS beneath a kind of pool that cannot use the passphrase itself. */
export async function createPoolOn(stack: DeviceStack, spec: PoolSpec, access: Access = {}): Promise<Pool> {
  const { type, name, passphrase, uuid = randomUUID() } = spec;
  if (passphrase === undefined || BACKENDS[type].canEncrypt) return createPool(spec, access);
  const operation = { log: access.log, signal: access.signal };
  const devices = await stack.encrypt(nonEmpty(spec.devices, "devices"), { name, uuid }, passphrase, operation);
  return createPool({ type, name, uuid, devices, striped: spec.striped }, access);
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

/** Whether this machine was booted from a boot environment. */
export function runsBootEnvironment(): boolean {
  return backendOfSystem(systemRootMount()) !== undefined;
}

/** A device of the pool, if this mount shows a system's dataset. */
export async function deviceOfSystem(mount: MountEntry | undefined): Promise<string | undefined> {
  return mount && backendOfSystem(mount)?.deviceOf(mount);
}

/** Lets go of the pools that killed commands have left open. */
export async function closeAbandonedPools(operation: Operation): Promise<void> {
  for (const backend of Object.values(BACKENDS)) await backend.closeAbandoned?.(operation);
}

function backendOfSystem(mount: MountEntry | undefined): Backend | undefined {
  return isPoolType(mount?.type) && BACKENDS[mount.type].isSystem(mount) ? BACKENDS[mount.type] : undefined;
}
