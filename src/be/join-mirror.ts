// Brings a new disk into the system: as a second half, or in the place of one.
import { statSync } from "node:fs";
import { GharialError } from "../base/errors.js";
import { formatSize, GiB } from "../base/size.js";
import { Tree } from "../base/tree.js";
import { bootFstab, formatBootPartitions } from "../boot/format.js";
import { findPartition, partitionDevice } from "../boot/partitions.js";
import { openBootPool } from "../boot/pool.js";
import { wholeDisk } from "../storage/disk.js";
import { exclusively } from "./change.js";
import { type DiskLayout, eraseDisk, layOutDisk, TABLES } from "./erase.js";
import { repointFstab } from "./fstab.js";
import { reinstallLoader } from "./loader.js";
import { publish } from "./menu.js";
import type { System } from "./system.js";

export interface MirrorRequest {
  readonly action: "attach" | "replace";
  /** The disk or image to erase. */
  readonly disk: string;
  /** The disk to replace, unless that is the missing one. */
  readonly old?: string;
}

export interface MirrorPlan extends MirrorRequest, DiskLayout {
  /** The pool's device on `old`. */
  readonly member: string | undefined;
}

/** Checks all that can be checked, and writes nothing. Whether the disk is in use is for the caller to find out. */
export async function planMirror({ pool, disks, boot }: System, request: MirrorRequest): Promise<MirrorPlan> {
  const { action, disk, old } = request;
  const { members } = await pool.health();
  const isOn = (device: string | undefined, path: string): boolean =>
    device !== undefined && isSameDisk(wholeDisk(device), path);
  if (members.some(({ device }) => isOn(device, disk))) {
    throw refusal(`${disk} is part of the pool ${pool.name} already`);
  }
  if (action === "attach" && members.length > 1) {
    throw refusal(`the pool ${pool.name} is a mirror already`, "`gharial mirror replace` swaps a disk.");
  }
  if (action === "replace" && members.length < 2) {
    throw refusal(`the pool ${pool.name} is no mirror`, "`gharial mirror attach` makes it one.");
  }
  const replaced = members.find(({ device }) => (old === undefined ? device === undefined : isOn(device, old)));
  if (action === "replace" && !replaced) {
    throw refusal(
      old === undefined ? "no disk is missing" : `${old} is no part of the mirror`,
      "Name the disk to replace: gharial mirror replace OLD NEW",
    );
  }
  if (members.some((member) => member.device === undefined && member !== replaced)) {
    throw refusal("the missing disk must be replaced first");
  }
  if (members.some((member) => member.isStale && member !== replaced)) {
    throw refusal("the disk that would stay has missed writes", "`gharial mirror repair` rewrites it.");
  }
  if ((pool.instance ?? pool.uuid) !== pool.uuid) {
    throw refusal(
      `the kernel adds no disk to the pool ${pool.name}, since it was opened while a copy of it was in use`,
      "Unmount the boot environments of both, and try again.",
    );
  }

  const model = disks[0] && findPartition(disks[0], "bootPool");
  const { size, overhead, ...layout } = layOutDisk(disk, model?.size ?? boot.usage().size, disks[0]?.sectorSize);
  // It may be smaller than the others, if it holds the data with room to work.
  const { size: total, free, leastMember } = await pool.capacity();
  const needed = leastMember ?? Math.min(total - TABLES, total - free + 2 * GiB);
  if (layout.sizes.rootPool < needed) {
    throw refusal(`${disk} has ${formatSize(size)}, and needs at least ${formatSize(needed + overhead)}`);
  }
  return { ...request, ...layout, member: replaced?.device };
}

/** Erases the disk. If this is cut short once the disk has joined the pool, `repairMirror` finishes it. */
export async function joinMirror(system: System, plan: MirrorPlan): Promise<void> {
  const { pool, log, signal } = system;
  const operation = { log, signal };
  using disk = await exclusively(system, async () => {
    // The disk that stays must have the newest menu before the other goes.
    await publish(system);
    return eraseDisk(plan, system);
  });
  await formatBootPartitions(disk, operation);
  const device = await partitionDevice(disk, "rootPool");
  const staying = system.disks.filter(({ path }) => plan.old === undefined || !isSameDisk(path, plan.old));
  const disks = [...staying, disk];
  using boot = await openBootPool(disks);
  const joined = { ...system, disks, boot };

  log?.progress(10, "Installing the loader");
  await exclusively(
    joined,
    async (survey) => {
      await reinstallLoader(joined, survey, survey.source);
      if (plan.action === "replace") return;
      await pool.attach(device, operation);
      await publish(joined);
    },
    { wait: true },
  );

  log?.progress(20, "Copying the data");
  if (plan.action === "replace") {
    await pool.replace(plan.member, device, operation);
    await exclusively(
      joined,
      async (survey) => {
        const entries = await bootFstab(staying[0] ?? disk);
        for (const { dataset } of survey.environments) {
          await using files = await pool.open(dataset);
          repointFstab(new Tree(files.root), entries);
        }
        await publish(joined);
      },
      { wait: true },
    );
  }
  await pool.repair(operation);
  log?.progress(100, "Done");
}

function isSameDisk(first: string, second: string): boolean {
  const [a, b] = [first, second].map((path) => statSync(path, { throwIfNoEntry: false }));
  return a !== undefined && b !== undefined && (a.isFile() ? a.dev === b.dev && a.ino === b.ino : a.rdev === b.rdev);
}

function refusal(message: string, hint?: string): GharialError {
  return new GharialError("bad-mirror", message, { hint });
}
