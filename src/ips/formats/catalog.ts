// A publisher's catalog: its attributes, its three parts and its update logs, each a signed JSON file.
import { GharialError } from "../../base/errors.js";
import { isJsonObject, jsonObject, parseJson } from "../../base/json.js";
import { own, sortByCodePoint } from "../collections.js";
import { type Action, parseAction } from "./action.js";
import { type PackageId, parseFmri } from "./fmri.js";
import { isFmriAction } from "./manifest.js";
import { sha1 } from "./payloads.js";
import { Version } from "./version.js";

export const ATTRS = "catalog.attrs";
export const BASE = "catalog.base.C";
const DEPENDENCY = "catalog.dependency.C";
const SUMMARY = "catalog.summary.C";
export const PARTS = [BASE, DEPENDENCY, SUMMARY] as const;

const DEPENDENCY_ATTRIBUTE = /^(variant|facet|pkg\.depend\.|pkg\.(obsolete|renamed|legacy)$)/;

/** All that a catalog says of one version. */
export interface CatalogEntry {
  readonly version: string;
  /** The SHA-1 of the manifest. */
  readonly hash: string;
  /** The actions that planning needs, as text. */
  readonly dependency: readonly string[];
  readonly summary: readonly string[];
}

/** One publisher's entries, by package name. */
export type CatalogEntries = Map<string, CatalogEntry[]>;

export interface CatalogPackage extends PackageId {
  readonly entry: CatalogEntry;
}

export interface FileStamp {
  readonly "last-modified": string;
  readonly "signature-sha-1"?: string;
}

export interface CatalogAttrs {
  readonly created: string;
  readonly "last-modified": string;
  readonly "package-count": number;
  readonly "package-version-count": number;
  readonly parts: Readonly<Record<string, FileStamp>>;
  readonly updates: Readonly<Record<string, FileStamp>>;
  readonly version: 1;
}

export interface PartEntry {
  readonly version: string;
  readonly "signature-sha-1"?: string;
  readonly actions?: readonly string[];
}

/** One line of a catalog's hourly log of changes. */
export interface LoggedChange {
  readonly version: string;
  readonly "op-type": "add" | "remove";
  readonly "op-time": string;
  readonly [BASE]?: PartEntry;
  readonly [DEPENDENCY]?: PartEntry;
  readonly [SUMMARY]?: PartEntry;
}

const SIGNATURE_TAIL = /,?"_SIGNATURE":\{"sha-1":"([0-9a-f]{40})"\}\}\n?$/;
const DEEPEST = 16;

export interface Signed {
  readonly text: string;
  readonly signature: string;
}

export function isCatalogFile(name: string): boolean {
  return /^(catalog\.attrs|(catalog\.[a-z]+|update\.\d{8}T\d\dZ)\.\w+)$/.test(name);
}

export function describePackage(version: Version, hash: string, actions: readonly Action[]): CatalogEntry {
  const attributes = actions.filter((action) => action.type === "set" && !isFmriAction(action));
  const dependency = [
    ...actions.filter(({ type }) => type === "depend"),
    ...attributes.filter(({ key }) => DEPENDENCY_ATTRIBUTE.test(key)),
  ];
  const summary = attributes.filter(({ key }) => !DEPENDENCY_ATTRIBUTE.test(key));
  return { version: version.toString(), hash, dependency: dependency.map(String), summary: summary.map(String) };
}

export function toPackage(publisher: string, name: string, entry: CatalogEntry): CatalogPackage {
  return { publisher, name, version: Version.parse(entry.version), entry };
}

export function toPackages(publisher: string, entries: CatalogEntries): CatalogPackage[] {
  return [...entries].flatMap(([name, versions]) => versions.map((entry) => toPackage(publisher, name, entry)));
}

/** Whether a version is obsolete, renamed or legacy. */
export function stateOf({ dependency }: CatalogEntry): "obsolete" | "renamed" | "legacy" | undefined {
  if (!dependency.some((text) => text.startsWith("set "))) return undefined;
  return (["obsolete", "renamed", "legacy"] as const).find((state) =>
    dependency.some((text) => text.includes(`name=pkg.${state} `) && parseAction(text).isTrue("value")),
  );
}

export function readAttrs(text: string): CatalogAttrs {
  const attrs = readSignedJson(text, ATTRS);
  if (attrs.version !== 1) throw damagedCatalog(ATTRS, "only catalogs of version 1 are understood");
  const { parts, updates } = attrs;
  const hasStamps = (files: unknown): boolean =>
    isJsonObject(files) &&
    Object.entries(files).every(
      ([name, stamp]) => isCatalogFile(name) && isJsonObject(stamp) && typeof stamp["last-modified"] === "string",
    );
  if (typeof attrs["last-modified"] !== "string" || !hasStamps(parts) || !hasStamps(updates)) {
    throw damagedCatalog(ATTRS, "it does not list its parts and their times");
  }
  return attrs as unknown as CatalogAttrs;
}

/** Reads a part or an update log: for each package of `publisher`, a list of objects that have a version. */
export function readCatalogFile<T extends { readonly version: string }>(
  text: string,
  file: string,
  publisher: string,
  stamp?: FileStamp,
): [name: string, entries: T[]][] {
  const packages = own(readSignedJson(text, file, stamp?.["signature-sha-1"]), publisher) ?? {};
  if (!isJsonObject(packages)) throw damagedCatalog(file, "it does not list packages");
  return Object.entries(packages).map(([name, entries]) => {
    if (parseFmri(name).name !== name || !Array.isArray(entries) || !entries.every(isWellFormed)) {
      throw damagedCatalog(file, `its entry for ${name} is malformed`);
    }
    return [name, entries as T[]];
  });
}

/** Joins the parts of a catalog. `textOf` gives the content of one that `attrs` lists. */
export function joinParts(publisher: string, attrs: CatalogAttrs, textOf: (part: string) => string): CatalogEntries {
  const read = (part: string): [string, PartEntry[]][] =>
    attrs.parts[part] ? readCatalogFile<PartEntry>(textOf(part), part, publisher, attrs.parts[part]) : [];
  const dependencies = new Map(read(DEPENDENCY));
  const summaries = new Map(read(SUMMARY));
  const byVersion = (entries: PartEntry[] = []): Map<string, PartEntry> =>
    new Map(entries.map((entry) => [entry.version, entry]));
  return new Map(
    read(BASE).map(([name, versions]) => {
      const dependency = byVersion(dependencies.get(name));
      const summary = byVersion(summaries.get(name));
      return [name, versions.map((base) => joinEntry(base, dependency.get(base.version), summary.get(base.version)))];
    }),
  );
}

export function joinEntry(base: PartEntry, dependency?: PartEntry, summary?: PartEntry): CatalogEntry {
  const hash = base["signature-sha-1"] ?? "";
  return { version: base.version, hash, dependency: dependency?.actions ?? [], summary: summary?.actions ?? [] };
}

/** What one part holds of an entry. A version with no actions for a part is not in it. */
function partEntry(part: string, { version, hash, dependency, summary }: CatalogEntry): PartEntry | undefined {
  if (part === BASE) return { version, "signature-sha-1": hash };
  const actions = part === DEPENDENCY ? dependency : summary;
  return actions.length > 0 ? { version, actions } : undefined;
}

export function formatPart(part: string, publisher: string, entries: CatalogEntries): Signed {
  const packages = [...entries]
    .map(([name, versions]) => [name, versions.flatMap((entry) => partEntry(part, entry) ?? [])] as const)
    .filter(([, versions]) => versions.length > 0);
  return signJson(packages.length > 0 ? { [publisher]: Object.fromEntries(packages) } : {});
}

export function countVersions(entries: CatalogEntries): number {
  return [...entries.values()].reduce((count, versions) => count + versions.length, 0);
}

function isWellFormed(entry: unknown): boolean {
  if (!isJsonObject(entry) || typeof entry.version !== "string" || !Version.tryParse(entry.version)) return false;
  const { actions = [], "signature-sha-1": hash = "" } = entry;
  if (typeof hash !== "string" || !Array.isArray(actions)) return false;
  const nested = PARTS.map((part) => entry[part]).filter((part) => part !== undefined);
  return actions.every((text) => typeof text === "string") && nested.every(isWellFormed);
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

/** A catalog file: the canonical text of an object, with the hash of that text as its last member. */
export function signJson(value: object): Signed {
  const body = escapeNonAscii(canonicalJson(value, 0));
  const signature = sha1(`${body}\n`);
  const comma = body === "{}" ? "" : ",";
  return { text: `${body.slice(0, -1)}${comma}"_SIGNATURE":{"sha-1":"${signature}"}}\n`, signature };
}

/** Checks a catalog file against its own signature, or the one that `catalog.attrs` gives for it. */
export function readSignedJson(text: string, name: string, expected?: string): Record<string, unknown> {
  const { _SIGNATURE: claimed, ...value } = parseJson(text, jsonObject, (cause) =>
    damagedCatalog(name, cause instanceof SyntaxError ? "it is not JSON" : "it is not a JSON object"),
  );
  const signature = expected ?? (isJsonObject(claimed) ? claimed["sha-1"] : undefined);
  if (typeof signature !== "string") throw damagedCatalog(name, "it has no signature");
  // Nearly every file is in canonical form already, and then need not be written out again.
  const tail = SIGNATURE_TAIL.exec(text.slice(-100));
  if (tail && sha1(`${text.slice(0, -tail[0].length)}}\n`) === signature) return value;
  if (signJson(value).signature === signature) return value;
  throw damagedCatalog(name, "it does not match its signature");
}

function damagedCatalog(name: string, reason: string): GharialError {
  return new GharialError("bad-catalog", `${name} is damaged: ${reason}`, {
    hint: "The repository's owner can mend it with `pkgrepo rebuild`.",
  });
}

/** `JSON.stringify` will not do for objects: it puts keys that look like integers first. */
function canonicalJson(value: unknown, depth: number): string {
  if (depth > DEEPEST) throw damagedCatalog("the catalog", "it is nested too deeply");
  if (Array.isArray(value)) return `[${value.map((item) => canonicalJson(item, depth + 1)).join(",")}]`;
  if (!isJsonObject(value)) return JSON.stringify(value);
  const keys = sortByCodePoint(Object.keys(value).filter((key) => value[key] !== undefined));
  return `{${keys.map((key) => `${JSON.stringify(key)}:${canonicalJson(value[key], depth + 1)}`).join(",")}}`;
}

/** With upper-case digits, also in the escapes that are there already. */
function escapeNonAscii(json: string): string {
  return json.replace(/\\\\|\\u([0-9a-f]{4})|[\u0080-\uffff]/g, (match, digits: string | undefined) => {
    if (match === "\\\\") return match;
    return `\\u${(digits ?? match.charCodeAt(0).toString(16).padStart(4, "0")).toUpperCase()}`;
  });
}
