// What is known of each zone that is ready or running. It is kept in /run, so it ends with the machine.
import { mkdirSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod/mini";
import { GharialError, hasCode, unlessMissing } from "../../base/errors.js";
import { makeFolders, readIfPresent, writeFileAtomic } from "../../base/files.js";
import { isJsonObject, parseJson } from "../../base/json.js";
import type { PublishedPort } from "../config/ports.js";

export const RUNTIME_FOLDER = "/run/gharial/zones";

/** Inside the range that systemd keeps for containers, and far from what /etc/subuid hands out. */
const FIRST_HOST_ID = 0x5000_0000;
export const IDS_PER_ZONE = 65536;
const MOST_ZONES = 4096;

/** An `ip` command that takes back a change to the host's network. `inside` runs it in the zone's. */
export interface NetworkUndo {
  readonly args: readonly string[];
  readonly inside?: boolean;
}

/** What a zone behind NAT holds, in the host's network namespace with the inode `network`. */
export interface NatLease {
  readonly network: number;
  readonly address: string;
  readonly ports: readonly PublishedPort[];
}

export interface ZoneRecord {
  /** The zone id, which also decides its range of user ids. */
  readonly id: number;
  readonly host: string;
  readonly name: string;
  readonly state: "ready" | "running" | "shutting_down";
  /** Its boot environment, and where we have mounted that. */
  readonly dataset?: string;
  readonly mountpoint?: string;
  /** The processors that it is confined to. */
  readonly cpus?: readonly number[];
  readonly undo: readonly NetworkUndo[];
  readonly nat?: NatLease;
  /** The time tells it from a later process with the same number. */
  readonly init?: { readonly pid: number; readonly started: string };
}

export type NatZone = ZoneRecord & { readonly nat: NatLease };

export type ActiveZone = ZoneRecord & Required<Pick<ZoneRecord, "init">>;

/** The host's id for the zone's root. Id 0 serves commands in zones that are not running. */
export function idBaseOf(id: number): number {
  return FIRST_HOST_ID + id * IDS_PER_ZONE;
}

export function runtimePath(id: number, ...parts: readonly string[]): string {
  return join(RUNTIME_FOLDER, String(id), ...parts);
}

export function claimId(): number {
  makeFolders(RUNTIME_FOLDER);
  for (let id = 1; id <= MOST_ZONES; id++) {
    try {
      mkdirSync(runtimePath(id));
      return id;
    } catch (error) {
      if (!hasCode(error, "EEXIST")) throw error;
    }
  }
  throw new GharialError("too-many-zones", `at most ${MOST_ZONES} zones can run at once`);
}

export function writeRecord(record: ZoneRecord): void {
  writeFileAtomic(runtimePath(record.id, "record.json"), JSON.stringify(record), { sync: false });
}

/** Also those of zones that have ended, and have not been cleared away. */
export function readRecords(): ZoneRecord[] {
  const ids = (unlessMissing(() => readdirSync(RUNTIME_FOLDER)) ?? []).map(Number).filter(Number.isInteger);
  return ids.sort((a, b) => a - b).flatMap((id) => readRecord(id) ?? []);
}

export function readRecord(id: number): ZoneRecord | undefined {
  const file = runtimePath(id, "record.json");
  const text = readIfPresent(file);
  return text === undefined ? undefined : parseJson(text, z.custom<ZoneRecord>(isJsonObject), file);
}

export function activeZones(): ActiveZone[] {
  return readRecords().filter(isAlive);
}

export function isAlive<T extends ZoneRecord>(record: T): record is T & ActiveZone {
  return record.init !== undefined && startTimeOf(record.init.pid) === record.init.started;
}

/** Nothing, for a process that has ended. */
export function startTimeOf(pid: number): string | undefined {
  try {
    const fields = readFileSync(`/proc/${pid}/stat`, "utf8")
      .replace(/^.*\) /s, "")
      .split(" ");
    return fields[0] === "Z" ? undefined : fields[19];
  } catch (error) {
    if (hasCode(error, "ENOENT", "ESRCH")) return undefined;
    throw error;
  }
}
