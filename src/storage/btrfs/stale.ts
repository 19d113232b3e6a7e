// btrfs takes a member back without a word, however much it has missed, and then reads from either disk. A scrub
// cannot mend files without checksums (`chattr +C`). So a stale member is noted, kept out of the mount, and rewritten.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { GharialError, hasCode } from "../../base/errors.js";
import { readIfPresent, removeFile, writeFileAtomic } from "../../base/files.js";
import { isSameDevice } from "../../block/device.js";
import { findPartitions, partitionUuid } from "../../block/stack.js";
import type { Health } from "../pool.js";
import { commitTransaction, devicePath, lastReplacement } from "./ioctl.js";
import { type BtrfsMember, hasUnmirroredData, readMembers, readSuperblock, REPLACEMENT } from "./members.js";

/** Lines of `NAME=VALUE`, which the initramfs reads too. Release 0.1.0 left the file empty. It lasts until a repair. */
const NOTE = ".was-degraded";
const VERSION = 1;

interface Note {
  /** The member that has missed writes. */
  readonly member?: number;
  /** The transaction in which it was found to be away. If it has a later one, it has been run alone since. */
  readonly generation?: number;
  /** Its partition's uuid, which still identifies it while it is blank for the rewrite. */
  readonly partition?: string;
}

/** Where the pool's devices may be. */
export interface KnownDevices {
  readonly uuid: string;
  /** The devices that the user named. */
  readonly given: readonly string[];
  /** The user has said that the others are gone for good. */
  readonly degraded: boolean;
}

export interface MirrorHealth extends Health {
  readonly members: readonly BtrfsMember[];
  /** The device of a member that is away and has been changed alone. It counts as missing. */
  readonly diverged?: string;
}

export async function readHealth(top: string, known: KnownDevices): Promise<MirrorHealth> {
  const seen = readMembers(top);
  if (seen.length < 2) return { members: seen, needsRepair: false };
  const note = readNote(top);
  const away = seen.find(({ device }) => device === undefined);
  const staying = seen.flatMap(({ device }) => device ?? []);
  const replacement = devicePath(top, REPLACEMENT);
  const back = away && (replacement ?? (await findReturned(away.id, note, staying, known)));
  if (back !== undefined && back !== replacement && hasDiverged(back, away?.id === note.member ? note : {})) {
    return { members: seen, needsRepair: false, diverged: back };
  }
  const members = seen.map((member) => {
    if (member === away) return { ...member, device: back, isStale: back !== undefined };
    return { ...member, isStale: member.id === note.member && !away };
  });
  const isSuspect =
    members.some(({ errors, isStale }) => errors > 0 || isStale) ||
    existsSync(join(top, NOTE)) ||
    hasUnmirroredData(top);
  return { members, needsRepair: isSuspect && members.every(({ device }) => device !== undefined) };
}

/**
 * Notes which member has missed writes, if one has. `behind` is one whose superblock showed that before the mount.
 * Returns the stale member if the kernel is using it.
 */
export function noteStaleMember(top: string, behind?: number): BtrfsMember | undefined {
  const members = readMembers(top);
  const note = readNote(top);
  const away = members.find(({ device }) => device === undefined);
  if (away) {
    const generations = members.flatMap(({ device }) => (device && readSuperblock(device)?.generation) || []);
    if (away.id !== note.member) writeNote(top, { member: away.id, generation: Math.max(0, ...generations) });
    return undefined;
  }
  const isUnnamed = hasUnnamedNote(top);
  const failing = members.filter(({ hasMissedWrites, errors }) => hasMissedWrites || (isUnnamed && errors > 0));
  const stale =
    members.find(({ id }) => id === (behind ?? note.member)) ?? (failing.length === 1 ? failing[0] : undefined);
  // While it is in use, its transactions advance with those of the others.
  if (stale && (stale.id !== note.member || note.generation !== undefined)) writeNote(top, { member: stale.id });
  return stale;
}

/** Release 0.1.0 did not note which member was away. Only the errors that a scrub finds can then tell. */
export function hasUnnamedNote(top: string): boolean {
  return readIfPresent(join(top, NOTE)) === "";
}

export function noteRewrite(top: string, member: number, device: string): void {
  writeNote(top, { member, partition: partitionUuid(device) });
}

/** No member is stale any more, but the rest of a repair is still to come. */
export function noteReplaced(top: string): void {
  writeNote(top, {});
}

export function noteRepaired(top: string): void {
  removeFile(join(top, NOTE));
}

async function findReturned(
  member: number,
  { partition }: Note,
  staying: readonly string[],
  { uuid, given, degraded }: KnownDevices,
): Promise<string | undefined> {
  const isMember = (device: string): boolean => {
    if (staying.some((other) => isSameDevice(device, other))) return false;
    const superblock = readSuperblock(device);
    if (superblock && superblock.uuid !== uuid) return false;
    return superblock?.member === member || (partition !== undefined && partitionUuid(device) === partition);
  };
  const named = given.filter((device) => existsSync(device)).find(isMember);
  if (named !== undefined || degraded) return named;
  const tag = partition === undefined ? `UUID=${uuid}` : `PARTUUID=${partition}`;
  return (await findPartitions(tag, staying)).find(isMember);
}

function hasDiverged(device: string, { generation = Infinity }: Note): boolean {
  return (readSuperblock(device)?.generation ?? 0) > generation;
}

function readNote(top: string): Note {
  const text = readIfPresent(join(top, NOTE));
  const field = (name: string): string | undefined => text?.match(new RegExp(`^${name}=(.+)$`, "m"))?.[1];
  const number = (name: string): number | undefined => (field(name) === undefined ? undefined : Number(field(name)));
  if (Number(field("version")) > VERSION) {
    throw new GharialError("newer-format", "the mirror's note of a stale disk is from a newer Gharial", {
      hint: "Use the newer one, from the boot environment that has it.",
    });
  }
  // The kernel finishes a replacement even if the command that began it has died.
  const replaced = lastReplacement(top);
  if (replaced !== undefined && replaced !== number("replaced")) return {};
  return { member: number("member"), generation: number("generation"), partition: field("partition") };
}

function writeNote(top: string, note: Note): void {
  const fields = Object.entries({ version: VERSION, ...note, replaced: lastReplacement(top) });
  const lines = fields.flatMap(([name, value]) => (value === undefined ? [] : [`${name}=${value}\n`]));
  try {
    writeFileAtomic(join(top, NOTE), lines.join(""), { mode: 0o600 });
    // The initramfs reads the note without replaying the log.
    commitTransaction(top);
  } catch (error) {
    if (!hasCode(error, "ENOSPC", "EROFS")) throw error;
  }
}
