import { existsSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { hasCode } from "../../base/errors.js";
import { readIfPresent } from "../../base/files.js";
import type { Health, Member } from "../pool.js";
import { describeDevice, describeFileSystem } from "./ioctl.js";

/** btrfs takes a member back without a word, however much it has missed. This file remembers, until a repair. */
export const WAS_DEGRADED = ".was-degraded";

export function readMembers(top: string): (Member & { readonly id: number })[] {
  const folder = join(sysfsFolder(top), "devinfo");
  // Number 0 is a replacement that is still being filled.
  const ids = readdirSync(folder)
    .map(Number)
    .filter((id) => id > 0);
  return ids
    .sort((a, b) => a - b)
    .flatMap((id) => {
      const read = (name: string): string => readIfPresent(join(folder, String(id), name)) ?? "";
      // sysfs may still list one that has been removed.
      const described = describeDevice(top, id);
      if (!described) return [];
      const { device } = described;
      const errors = (read("error_stats").match(/\d+$/gm) ?? []).reduce((sum, count) => sum + Number(count), 0);
      return { id, errors, device: Number(read("missing")) === 0 && existsSync(device) ? device : undefined };
    });
}

export function readHealth(top: string): Health {
  const members = readMembers(top);
  const isWhole = members.length > 1 && members.every(({ device }) => device !== undefined);
  const isSuspect = (): boolean =>
    members.some(({ errors }) => errors > 0) || existsSync(join(top, WAS_DEGRADED)) || hasUnmirroredData(top);
  return { members, needsRepair: isWhole && isSuspect() };
}

export function noteIfDegraded(top: string): void {
  const note = join(top, WAS_DEGRADED);
  if (existsSync(note) || readMembers(top).every(({ device }) => device !== undefined)) return;
  try {
    writeFileSync(note, "", { flush: true });
  } catch (error) {
    if (!hasCode(error, "ENOSPC", "EROFS")) throw error;
  }
}

/** What was written before an attach, or while a member was away, lies in chunks of another profile. */
function hasUnmirroredData(top: string): boolean {
  const folder = join(sysfsFolder(top), "allocation");
  return ["data", "metadata", "system"].some((kind) =>
    ["single", "dup"].some((profile) => Number(readIfPresent(join(folder, kind, profile, "total_bytes")) ?? 0) > 0),
  );
}

function sysfsFolder(top: string): string {
  return `/sys/fs/btrfs/${describeFileSystem(top).uuid}`;
}
