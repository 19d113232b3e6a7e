// Adds, changes and deletes the manifests and profiles of a service.
import { basename } from "node:path";
import { InputError } from "../base/errors.js";
import { MiB } from "../base/size.js";
import { readBounded } from "../base/text.js";
import { type Criteria, couldTie, formatCriteria, kindsOf } from "./criteria.js";
import { checkNewName, type Entry, type EntryKind, named, type Service, serviceNamed } from "./model.js";
import type { Store } from "./store.js";

/** As large as a manifest may be. */
export const MAX_CONTENT = 16 * MiB;

export interface EntryAddress {
  readonly service: string;
  readonly kind: EntryKind;
  readonly name: string;
}

export interface EntryFile extends Omit<EntryAddress, "name"> {
  readonly file: string;
  /** By default the manifest's `label`, or else the file's. */
  readonly name?: string;
}

export interface NewEntry extends EntryFile, Pick<Entry, "needsToken"> {
  readonly criteria?: Criteria;
  readonly isDefault?: boolean;
}

/** Adds all of them or none, as the next two do. Returns their names. */
export async function createEntries(store: Store, wanted: readonly NewEntry[]): Promise<string[]> {
  const entries = await readEntries(wanted);
  return store.change((catalog) =>
    entries.map(({ service: serviceName, kind, name, bytes, criteria = {}, isDefault, needsToken }) => {
      const service = serviceNamed(catalog, serviceName);
      checkNewName(service[kind], name, kind);
      if (kind === "manifest") refuseTie(service, name, criteria);
      service[kind].push({ name, criteria, needsToken, content: store.addContent(bytes) });
      if (isDefault) service.defaultManifest = name;
      return name;
    }),
  );
}

/** Their criteria stay. */
export async function updateEntries(store: Store, wanted: readonly EntryFile[]): Promise<string[]> {
  const entries = await readEntries(wanted);
  return store.change((catalog) =>
    entries.map(({ service, kind, name, bytes }) => {
      named(serviceNamed(catalog, service)[kind], name, kind).content = store.addContent(bytes);
      return name;
    }),
  );
}

export function deleteEntries(store: Store, addresses: readonly EntryAddress[]): Promise<void> {
  return store.change((catalog) => {
    for (const { service: serviceName, kind, name } of addresses) {
      const service = serviceNamed(catalog, serviceName);
      const doomed = named(service[kind], name, kind);
      service[kind] = service[kind].filter((entry) => entry !== doomed);
      if (kind === "manifest" && service.defaultManifest === name) service.defaultManifest = undefined;
    }
  });
}

/** `append` adds kinds of criteria to those that each has. */
export function setCriteria(
  store: Store,
  addresses: readonly EntryAddress[],
  given: Criteria,
  append: boolean,
): Promise<void> {
  return store.change((catalog) => {
    for (const { service: serviceName, kind, name } of addresses) {
      const service = serviceNamed(catalog, serviceName);
      const entry = named(service[kind], name, kind);
      const twice = append ? kindsOf(given).find((one) => entry.criteria[one]) : undefined;
      if (twice)
        throw new InputError("bad-criterion", `${name} has a criterion ${twice} already`, {
          hint: "-c replaces all its criteria.",
        });
      entry.criteria = append ? { ...entry.criteria, ...given } : given;
      if (kind === "manifest") refuseTie(service, name, entry.criteria);
    }
  });
}

export function contentOf(store: Store, { service, kind, name }: EntryAddress): Buffer {
  return store.content(named(serviceNamed(store.read(), service)[kind], name, kind).content);
}

async function readEntries<T extends EntryFile>(files: readonly T[]): Promise<(T & { name: string; bytes: Buffer })[]> {
  // It brings zod, yaml and libxml2 along, which `installadm --help` must not wait for.
  const { validateContent } = await import("./validate.js");
  const entries: (T & { name: string; bytes: Buffer })[] = [];
  for (const entry of files) {
    const bytes = readBounded(entry.file, MAX_CONTENT);
    const label = await validateContent(entry.kind, bytes, entry.file);
    entries.push({ ...entry, name: entry.name ?? label ?? basename(entry.file), bytes });
  }
  return entries;
}

function refuseTie({ manifest }: Service, name: string, criteria: Criteria): void {
  const rival = manifest.find((other) => other.name !== name && couldTie(criteria, other.criteria));
  if (!rival) return;
  const both = `${name} and ${rival.name} (${formatCriteria(rival.criteria).join(", ")})`;
  throw new InputError("criteria-tie", `a client could match both ${both}`, {
    hint: "Keep their values apart, or give one a further kind of criterion.",
  });
}
