import {
  BASE,
  type CatalogEntry,
  DEPENDENCY,
  joinEntry,
  PARTS,
  type PartEntry,
  partEntry,
  SUMMARY,
} from "./catalog.js";
import { Version } from "./version.js";

/** One line of a catalog's hourly log of changes. */
export interface LoggedChange {
  readonly version: string;
  readonly "op-type": "add" | "remove";
  readonly "op-time": string;
  readonly [BASE]?: PartEntry;
  readonly [DEPENDENCY]?: PartEntry;
  readonly [SUMMARY]?: PartEntry;
}

/** The log for the hour of a catalog time. */
export function updateLogName(time: string): string {
  return `update.${time.slice(0, "YYYYMMDDTHH".length)}Z.C`;
}

export function logChange(type: LoggedChange["op-type"], entry: CatalogEntry, time: string): LoggedChange {
  const { version } = entry;
  const inParts = PARTS.map((part) => [part, partEntry(part, entry)] as const);
  const parts = inParts.map(([part, held]) => [part, held && type === "remove" ? { version } : held] as const);
  return { ...Object.fromEntries(parts), version, "op-type": type, "op-time": time };
}

/** The versions of a package after a change, oldest first. Applying a change twice does no harm. */
export function applyChange(versions: readonly CatalogEntry[], change: LoggedChange): CatalogEntry[] {
  const others = versions.filter(({ version }) => version !== change.version);
  if (change["op-type"] !== "add") return others;
  return sortEntries([...others, joinEntry(change[BASE] ?? change, change[DEPENDENCY], change[SUMMARY])]);
}

export function sortEntries(entries: readonly CatalogEntry[]): CatalogEntry[] {
  return entries
    .map((entry) => ({ entry, version: Version.parse(entry.version) }))
    .sort((a, b) => a.version.compare(b.version))
    .map(({ entry }) => entry);
}
