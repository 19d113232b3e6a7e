// The only code that writes a partition table: for an install, a restore and a mirror's new disk alike.
import { fdatasyncSync, statSync, writeSync } from "node:fs";
import { withOpen } from "../base/files.js";
import { waitForLock } from "../base/lock.js";
import type { Operation } from "../base/log.js";
import { run } from "../base/run.js";
import { Scope } from "../base/scope.js";
import { MiB } from "../base/size.js";
import { type Extent, isClaimed } from "../block/device.js";
import { DeviceStack } from "../block/stack.js";
import { kernelPartitions } from "../block/table.js";
import { PhrasedError, phrase } from "../dialogue/phrase.js";
import type { NewPartition } from "./allocate.js";
import { discover } from "./discovery/discover.js";
import type { DiscoveredDisk } from "./discovery/model.js";
import { endOf } from "./discovery/table.js";
import type { DiskPlan } from "./disk-plan.js";
import { phraseObjection } from "./select.js";

/** ZFS, md, LVM, LUKS and every file system keep their signatures within this much of either end. */
const SIGNATURE_ZONE = 5 * MiB;
/** We tell the kernel ourselves. Left to sfdisk, that also syncs every file system of the host. */
const SFDISK = ["--quiet", "--no-reread", "--no-tell-kernel", "--wipe", "never", "--wipe-partitions", "never"];
/** udev holds a disk's lock while it probes, which is never for long. */
const LOCK_PATIENCE_MS = 10_000;

/** Keeps other programs off the disks until disposed of, and refuses any that is not as it was when it was planned. */
export async function lockUnchanged(plans: readonly DiskPlan[], operation: Operation): Promise<AsyncDisposable> {
  await using locks = new Scope();
  for (const { before } of plans) locks.use(await lockDisk(before.path));
  const { disks } = await discover({ ...operation, devices: plans.map(({ before }) => before.path), deep: false });
  for (const { before } of plans) {
    const now = disks.find(({ path }) => path === before.path);
    const seen = now && fingerprint(now) === fingerprint(before) ? phraseObjection(now) : phrase("changed");
    const objection = seen ?? (isClaimed(before.path) ? phrase("claimed") : undefined);
    if (objection === undefined) continue;
    const refusal = phrase("diskRefused", { disk: before.path, objection });
    throw new PhrasedError("disk-changed", refusal, { hint: phrase("nothingWritten") });
  }
  return locks.move();
}

/** Writes a disk's or an image's table as planned, and clears the signatures of what goes and of what comes. */
export async function applyDiskPlan(plan: DiskPlan, operation: Operation): Promise<void> {
  const { before, newTable, destroyed, created } = plan;
  const isDevice = statSync(before.path).isBlockDevice();
  await using stack = new DeviceStack();
  // sfdisk takes a file for a disk of 512-byte sectors.
  const path =
    isDevice || before.sectorSize === 512 ? before.path : await stack.wholeFile(before.path, before.sectorSize);
  const sfdisk = (args: readonly string[], lines: readonly string[] = []): Promise<unknown> =>
    // Once begun, the table is finished, even after Ctrl-C.
    run("sfdisk", [...SFDISK, ...args], { log: operation.log, input: lines.map((line) => `${line}\n`).join("") });

  operation.signal?.throwIfAborted();
  if (isDevice && newTable) clearSignatures(path, [{ offset: 0, size: before.size }, ...destroyed]);
  const lines = created.toSorted((a, b) => a.number - b.number).map((one) => scriptLine(one, plan, path));
  if (newTable) {
    await sfdisk([path], ["label: gpt", ...lines]);
  } else {
    // From the last, since deleting a logical partition renumbers those after it.
    const numbers = destroyed.map(({ number }) => number).sort((a, b) => b - a);
    if (numbers.length > 0) await sfdisk(["--delete", path, ...numbers.map(String)]);
    // Only now, since the chain of logical partitions lies inside the extended one.
    clearSignatures(path, destroyed);
    if (lines.length > 0) await sfdisk(["--append", path], lines);
  }
  if (!isDevice) return;
  clearSignatures(
    path,
    created.filter(({ kind }) => kind !== "extended"),
  );
  await tellKernel(before, operation);
}

function scriptLine(partition: NewPartition, { before, table }: DiskPlan, path: string): string {
  const { number, offset, size, type, name, role } = partition;
  const fields = [`start=${offset / before.sectorSize}`, `size=${size / before.sectorSize}`];
  const marking = table === "gpt" ? [`type=${type}`, `name="${name}"`] : [`type=${type.slice(2)}`];
  // Some firmware boots no MBR disk without an active partition, and none with two.
  const active = table === "mbr" && role === "bootPool" && number <= 4 && !before.bootCode ? ["bootable"] : [];
  return `${path}p${number} : ${[...fields, ...marking, ...active].join(", ")}`;
}

function clearSignatures(path: string, extents: readonly Extent[]): void {
  const zeros = Buffer.alloc(SIGNATURE_ZONE);
  withOpen(path, "r+", (fd) => {
    for (const extent of extents) {
      const length = Math.min(SIGNATURE_ZONE, extent.size);
      for (const position of [extent.offset, endOf(extent) - length]) writeSync(fd, zeros, 0, length, position);
    }
    fdatasyncSync(fd);
  });
}

/** partx reads the table itself, so this works where the kernel cannot. A plain loop device is left without any. */
async function tellKernel({ name, path, kind }: DiscoveredDisk, { log }: Operation): Promise<void> {
  const hadPartitions = kernelPartitions(name).length > 0;
  if (hadPartitions) await run("partx", ["--delete", path], { log });
  if (hadPartitions || kind !== "loop") await run("partx", ["--update", path], { log });
}

function fingerprint({ size, sectorSize, serial, table, damage, blank, content, partitions }: DiscoveredDisk): string {
  const parts = partitions.map((one) => [one.number, one.offset, one.size, one.type, one.uuid, one.content?.uuid]);
  return JSON.stringify([size, sectorSize, serial, table, damage, blank, content?.type, content?.uuid, parts]);
}

/** The lock that udev, sfdisk and others honour. */
async function lockDisk(path: string): Promise<Disposable> {
  try {
    return await waitForLock(path, { signal: AbortSignal.timeout(LOCK_PATIENCE_MS) });
  } catch (cause) {
    throw new PhrasedError("busy", phrase("diskLocked", { disk: path }), { cause, hint: phrase("nothingWritten") });
  }
}
