// Lays out a whole disk or image as an install would, for a restored system or a mirror's new half.
import { existsSync, statSync } from "node:fs";
import { totalmem } from "node:os";
import { GharialError } from "../base/errors.js";
import { waitForLock } from "../base/lock.js";
import type { Operation } from "../base/log.js";
import { run } from "../base/run.js";
import { Scope } from "../base/scope.js";
import { formatSize, KiB, roundUp } from "../base/size.js";
import { contentUuid, type NewReserve } from "../be/reserves.js";
import { measureDisk } from "../block/device.js";
import { DeviceStack } from "../block/stack.js";
import { target as targetSchema } from "../manifest/schema/target.js";
import { HOST } from "../platform/index.js";
import { discover } from "../target/discovery/discover.js";
import type { DiscoveredDisk } from "../target/discovery/model.js";
import { type DiskPlan, planDisk } from "../target/disk-plan.js";
import { applyDiskPlan, requireUnchanged } from "../target/instantiate.js";
import type { TargetPlan } from "../target/plan.js";
import { formatReserves, reserveFstab, reservesOf } from "../target/populate.js";
import { objectionTo } from "../target/select.js";
import { ALIGNMENT, loaderSizes } from "../target/sizing.js";
import { diskWishes } from "../target/wishes.js";
import type { ErasePlan, EraseRequest } from "./disk-layout.js";

/** udev holds a disk's lock while it probes, which is never for long. */
const LOCK_PATIENCE_MS = 10_000;

export async function planWholeDisk(request: EraseRequest, operation: Operation): Promise<ErasePlan> {
  const { disk, layout, needed, wanted } = request;
  const { size, sectorSize = layout.sectorSize } = measureDisk(disk);
  const loader = Object.values(loaderSizes(targetFor(request, "none"), sectorSize));
  const least = loader.reduce((sum, bytes) => sum + bytes, 2 * ALIGNMENT + roundUp(needed, ALIGNMENT));
  if (size < least) throw request.tooSmall(size, least);

  await using scope = new Scope();
  const before = await examine(request, scope, operation);
  const full = layOut(before, request, "all");
  const hasRoom = (full.created.find(({ role }) => role === "rootPool")?.size ?? 0) >= Math.max(needed, wanted);
  const isComplete = hasRoom && reserveCount(full) >= (layout.reserves?.length ?? 0);
  const plan = isComplete ? full : layOut(before, request, "none");
  const leftOut = isComplete ? [] : (layout.reserves ?? []);
  return {
    disk,
    isBlank: before.blank,
    destroyed: plan.destroyed.map(({ number, size: bytes, name, uuid }) => ({
      number,
      size: bytes,
      name: name || uuid,
    })),
    created: plan.created.toSorted((a, b) => a.number - b.number),
    notices: leftOut.map(
      ({ role, size: bytes }) => `${disk} has no room for the ${role} partition of ${formatSize(bytes)}`,
    ),
    erase: (erasing) => erase(request, plan, erasing),
  };
}

/** An image is seen through a loop device, which also keeps QEMU and other commands off it. */
async function attach({ disk, layout }: EraseRequest, scope: Scope): Promise<string> {
  return statSync(disk).isFile() ? scope.use(new DeviceStack()).wholeFile(disk, layout.sectorSize) : disk;
}

async function examine(request: EraseRequest, scope: Scope, operation: Operation): Promise<DiscoveredDisk> {
  const [found] = (await discover({ ...operation, devices: [await attach(request, scope)], deep: false })).disks;
  const objection = found ? objectionTo(found) : "it is no disk";
  if (found && objection === undefined) return found;
  throw new GharialError("disk-in-use", `cannot erase ${request.disk}: ${objection ?? ""}`);
}

function targetFor({ layout }: EraseRequest, which: "all" | "none"): ReturnType<typeof targetSchema.parse> {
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
  const [wish] = diskWishes(target);
  if (!wish) throw new Error("the target has a disk");
  const defaultSwap = statSync(request.disk).isFile() ? 0 : "auto";
  return planDisk(disk, wish, [], {
    architecture: HOST,
    target,
    installedSize: request.needed,
    memory: totalmem(),
    defaultSwap,
    takesDump: true,
  }).plan;
}

function reserveCount({ created }: DiskPlan): number {
  return created.filter(({ role }) => role === "swap" || role === "dump").length;
}

async function erase(request: EraseRequest, plan: DiskPlan, operation: Operation): Promise<NewReserve[]> {
  const at = (path: string): DiskPlan => ({ ...plan, before: { ...plan.before, path } });
  {
    await using scope = new Scope();
    const isImage = statSync(request.disk).isFile();
    const path = isImage ? await attach(request, scope) : plan.before.path;
    const here = { ...plan, before: { ...plan.before, path, name: path.slice("/dev/".length) } };
    scope.use(await lockDisk(path));
    await requireUnchanged([here], operation);
    await applyDiskPlan(here, operation);
  }
  // udev drops and adds the partitions' nodes once more when it sees the new table.
  if (existsSync("/run/udev/control")) await run("udevadm", ["settle"], { ...operation, accept: "any" });

  await using disks = new DeviceStack();
  const made: TargetPlan = { disks: [at(request.disk)], pools: [], environment: "", oldReserves: [], notices: [] };
  await formatReserves(made, disks, operation);
  const entries = reserveFstab(made, disks);
  return reservesOf(made).flatMap((reserve, index) => {
    const partition = disks.partition(reserve);
    const uuid = contentUuid({ path: request.disk }, partition);
    const entry = entries[index];
    return entry ? [{ role: reserve.role, size: partition.size, partition: partition.uuid, uuid, entry }] : [];
  });
}

async function lockDisk(path: string): Promise<Disposable> {
  try {
    return await waitForLock(path, { signal: AbortSignal.timeout(LOCK_PATIENCE_MS) });
  } catch (cause) {
    throw new GharialError("busy", `another program has locked ${path}`, { cause, hint: "Nothing was written." });
  }
}
