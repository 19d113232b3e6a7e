// The partitions of a system, so that a restored system or a mirror's new disk can get the same.
import { GharialError } from "../base/errors.js";
import type { Operation } from "../base/log.js";
import { findTool } from "../base/run.js";
import type { Tree } from "../base/tree.js";
import { findPartition } from "../block/layout.js";
import type { Disk } from "../block/stack.js";
import { type NewReserve, type Reserve, reservesOn } from "../be/reserves.js";

/** Sizes are in bytes. */
export interface DiskLayout {
  /** For an image, which has none of its own. */
  readonly sectorSize: number;
  readonly bootPool: number;
  readonly rootPool: number;
  /** Without them, the disk gets what an install would give it. */
  readonly reserves?: readonly Reserve[];
}

export interface EraseRequest {
  /** The disk or image to erase. */
  readonly disk: string;
  /** The root pool takes the rest of the disk, whatever its size was. */
  readonly layout: DiskLayout;
  /** The least root pool that will do. */
  readonly needed: number;
  /** Swap and dump partitions are left out if they would leave the root pool less than this. */
  readonly wanted: number;
  /** The error for a disk of `size` bytes, where it takes `least`. */
  tooSmall(size: number, least: number): Error;
}

export interface PlannedPartition {
  readonly number: number;
  readonly size: number;
  readonly name: string;
}

export interface ErasePlan {
  readonly disk: string;
  /** There is nothing on it to lose. */
  readonly isBlank: boolean;
  readonly destroyed: readonly PlannedPartition[];
  readonly created: readonly PlannedPartition[];
  readonly notices: readonly string[];
  /** Makes the partitions, and formats those for swap and dumps. It refuses a disk that has changed since the plan. */
  erase(operation: Operation): Promise<NewReserve[]>;
}

/** The installer's partitioner, which is in a higher layer. It writes nothing, and refuses a disk that is in use. */
export type Partitioner = (request: EraseRequest, operation: Operation) => Promise<ErasePlan>;

/** `system` has the fstab that tells which swap partitions are its own. */
export function layoutOf(disk: Disk, system: Tree): DiskLayout & { readonly reserves: readonly Reserve[] } {
  return {
    sectorSize: disk.sectorSize,
    bootPool: findPartition(disk, "bootPool")?.size ?? 0,
    rootPool: findPartition(disk, "rootPool")?.size ?? 0,
    reserves: reservesOn(disk, system),
  };
}

/** Makes sure of the programs that fill an erased disk, and of these. */
export function requireTools(more: readonly string[] = []): void {
  const missing = ["mkfs.ext4", "mkfs.vfat", "mkswap", "bwrap", ...more].filter((name) => !findTool(name));
  if (missing.length === 0) return;
  throw new GharialError("tool-missing", `this machine lacks ${missing.join(" and ")}`, {
    hint: "Nothing was written. `gharial doctor` names the packages.",
  });
}
