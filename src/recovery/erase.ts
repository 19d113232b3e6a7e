// Has the installer's planner and partitioner lay out a whole disk or image, for a restore or a mirror's new half.
import { existsSync, statSync } from "node:fs";
import { totalmem } from "node:os";
import { basename } from "node:path";
import { GharialError } from "../base/errors.js";
import type { Operation } from "../base/log.js";
import { nonEmpty } from "../base/parse.js";
import { findTool, run } from "../base/run.js";
import { formatSize, KiB, roundUp } from "../base/size.js";
import type { Tree } from "../base/tree.js";
import { contentUuid, type Reserve, reservesOn } from "../be/reserves.js";
import { measureDisk } from "../block/device.js";
import { findPartition, partitionDevice } from "../block/layout.js";
import { DeviceStack, type Disk } from "../block/stack.js";
import { formatBootPartitions } from "../boot/pool.js";
import { type Target, target as targetSchema } from "../manifest/schema/target.js";
import { HOST } from "../platform/index.js";
import type { NewPartition } from "../target/allocate.js";
import { discover } from "../target/discovery/discover.js";
import type { DiscoveredDisk } from "../target/discovery/model.js";
import { type DiskPlan, planDisk } from "../target/disk-plan.js";
import { applyDiskPlan, lockUnchanged } from "../target/partitioner.js";
import { diskSpecs } from "../target/pools.js";
import { formatReserves, newReserves } from "../target/populate.js";
import { objectionTo } from "../target/select.js";
import { ALIGNMENT, diskSizeFor } from "../target/sizing.js";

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

export type PlannedPartition = Pick<NewPartition, "number" | "size" | "name">;

export interface ErasePlan {
  readonly disk: string;
  /** There is nothing on it to lose. */
  readonly isBlank: boolean;
  readonly destroyed: readonly PlannedPartition[];
  readonly created: readonly PlannedPartition[];
  readonly notices: readonly string[];
  /** Makes the partitions, and formats all but the root pool's. It refuses a disk that has changed since the plan. */
  erase(stack: DeviceStack, operation: Operation): Promise<ErasedDisk>;
}

export interface ErasedDisk {
  readonly disk: Disk;
  /** The device for the root pool. */
  readonly device: string;
  readonly reserves: readonly Reserve[];
}

/** Writes nothing, and refuses a disk that is in use. */
export async function planErase(request: EraseRequest, operation: Operation): Promise<ErasePlan> {
  const { disk, layout, needed, wanted } = request;
  const { size, sectorSize = layout.sectorSize } = measureDisk(disk);
  const least = diskSizeFor(targetFor(request, "none"), roundUp(needed, ALIGNMENT), sectorSize);
  if (size < least) throw request.tooSmall(size, least);

  const before = await examine(request, operation);
  const full = layOut(before, request, "all");
  const hasRoom = (full.created.find(({ role }) => role === "rootPool")?.size ?? 0) >= Math.max(needed, wanted);
  const isComplete = hasRoom && newReserves({ disks: [full] }).length >= (layout.reserves?.length ?? 0);
  const plan = isComplete ? full : layOut(before, request, "none");
  const leftOut = isComplete ? [] : (layout.reserves ?? []);
  return {
    disk,
    isBlank: before.blank,
    destroyed: plan.destroyed.map((partition) => ({ ...partition, name: partition.name || partition.uuid })),
    created: plan.created.toSorted((a, b) => a.number - b.number),
    notices: leftOut.map(
      ({ role, size: bytes }) => `${disk} has no room for the ${role} partition of ${formatSize(bytes)}`,
    ),
    erase: (stack, erasing) => erase(request, plan, stack, erasing),
  };
}

/** An image is seen through a loop device, which also keeps QEMU and other commands off it. */
async function loopOverImage({ disk, layout }: EraseRequest, stack: DeviceStack): Promise<string | undefined> {
  return statSync(disk).isFile() ? await stack.wholeFile(disk, layout.sectorSize) : undefined;
}

async function examine(request: EraseRequest, operation: Operation): Promise<DiscoveredDisk> {
  await using stack = new DeviceStack();
  const device = (await loopOverImage(request, stack)) ?? request.disk;
  const [found] = (await discover({ ...operation, devices: [device], deep: false })).disks;
  const refusal = (reason: string): Error => new GharialError("disk-in-use", `cannot erase ${request.disk}: ${reason}`);
  if (!found) throw refusal("it is no disk");
  const objection = objectionTo(found);
  if (objection !== undefined) throw refusal(objection);
  return found;
}

function targetFor({ layout }: EraseRequest, which: "all" | "none"): Target {
  const inKiB = (bytes: number): string => `${Math.ceil(bytes / KiB)}K`;
  const reserves = which === "all" ? layout.reserves : [];
  const sizesOf = (role: string): string[] =>
    (reserves ?? []).filter((one) => one.role === role).map(({ size }) => inKiB(size));
  const swaps = sizesOf("swap");
  // The key `swap` makes one partition. Several are listed one by one.
  const partitions = swaps.length > 1 ? swaps.map((size) => ({ type: "swap", size })) : [];
  return targetSchema.parse({
    disks: [{ wipe: true, partitions }],
    bootPoolSize: inKiB(layout.bootPool),
    swap: reserves && (swaps[0] ?? "off"),
    dump: sizesOf("dump")[0],
  });
}

/** The planner's own least size for a root pool is for a new install. The caller knows what this one must hold. */
function layOut(disk: DiscoveredDisk, request: EraseRequest, reserves: "all" | "none"): DiskPlan {
  const target = targetFor(request, reserves);
  const [spec] = nonEmpty(diskSpecs(target), "disks in the target");
  const defaultSwap = statSync(request.disk).isFile() ? 0 : "auto";
  return planDisk(disk, spec, [], {
    architecture: HOST,
    target,
    installedSize: request.needed,
    memory: totalmem(),
    defaultSwap,
    takesDump: true,
  }).plan;
}

async function erase(
  request: EraseRequest,
  plan: DiskPlan,
  stack: DeviceStack,
  operation: Operation,
): Promise<ErasedDisk> {
  await writeTable(request, plan, operation);
  // udev drops and adds the partitions' nodes once more when it sees the new table.
  if (existsSync("/run/udev/control")) await run("udevadm", ["settle"], { ...operation, accept: "any" });

  const disk = stack.disk(request.disk);
  const written = { disks: [onDevice(plan, disk.path)] };
  await formatReserves(written, stack, operation);
  await formatBootPartitions(disk, operation);
  const reserves = newReserves(written).map((reserve) => {
    const partition = stack.partition(reserve);
    return { role: reserve.role, size: partition.size, partition: partition.uuid, uuid: contentUuid(disk, partition) };
  });
  return { disk, device: await partitionDevice(disk, "rootPool"), reserves };
}

async function writeTable(request: EraseRequest, plan: DiskPlan, operation: Operation): Promise<void> {
  await using stack = new DeviceStack();
  const here = onDevice(plan, (await loopOverImage(request, stack)) ?? plan.before.path);
  await using _lock = await lockUnchanged([here], operation);
  await applyDiskPlan(here, operation);
}

/** An image has another loop device each time that it is opened. */
function onDevice(plan: DiskPlan, path: string): DiskPlan {
  return { ...plan, before: { ...plan.before, path, name: basename(path) } };
}

/** The sizes that another disk is to copy. `system` has the fstab that tells which swap partitions are its own. */
export function layoutOf(disk: Disk, system: Tree): DiskLayout & { readonly reserves: Reserve[] } {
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
