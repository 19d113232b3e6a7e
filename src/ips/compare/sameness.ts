import { GharialError } from "../../base/errors.js";
import { compareLists, unique } from "../collections.js";
import type { Action } from "../formats/action.js";
import { variantTags } from "../formats/tags.js";

const HASH_ATTRIBUTES: readonly string[] = ["chash", "elfhash", "pkg.content-hash", "pkg.hash.sha256"];
const ALGORITHMS = ["sha512t_256", "sha256"] as const;

export interface NamedManifest {
  /** What errors call it. */
  readonly name: string;
  readonly actions: readonly Action[];
}

export interface Split {
  /** What all the manifests have, as the first has it. */
  readonly common: Action[];
  /** The rest of each. */
  readonly own: Action[][];
}

/** The names of the attributes that differ. The order of an attribute's values does not count. */
export function changedAttributes(a: Action, b: Action): string[] {
  const isSame = (name: string): boolean =>
    a.attributes.get(name) === b.attributes.get(name) ||
    compareLists(a.all(name).toSorted(), b.all(name).toSorted()) === 0;
  return unique([...a.attributes.keys(), ...b.attributes.keys()]).filter((name) => !isSame(name));
}

/** With `unsigned`, content counts by its best hash alone, and an ELF file's by the hash without its signature. */
export function isSameAction(a: Action, b: Action, unsigned: boolean = false): boolean {
  const changed = changedAttributes(a, b);
  if (changed.length === 0 && a.payload === b.payload) return true;
  const ignoresHashes = unsigned && a.payload !== undefined;
  if (changed.some((name) => !ignoresHashes || !HASH_ATTRIBUTES.includes(name))) return false;
  const areElf = unsigned && a.attributes.has("elfarch") && b.attributes.has("elfarch");
  return hasSameContent(a, b, areElf);
}

function hasSameContent(a: Action, b: Action, areElf: boolean): boolean {
  for (const algorithm of ALGORITHMS) {
    const unsignedHashes = [a, b].map((action) => contentHash(action, `gelf.unsigned:${algorithm}`));
    if (areElf && !unsignedHashes.includes(undefined)) return unsignedHashes[0] === unsignedHashes[1];
    const hashes = [a, b].map((action) => contentHash(action, `${areElf ? "gelf" : "file"}:${algorithm}`));
    if (hashes.some((hash) => hash !== undefined)) return hashes[0] === hashes[1];
  }
  const hasElfHash = areElf && (a.attributes.has("elfhash") || b.attributes.has("elfhash"));
  return hasElfHash ? a.get("elfhash") === b.get("elfhash") : a.payload === b.payload;
}

function contentHash(action: Action, kind: string): string | undefined {
  return action.all("pkg.content-hash").find((value) => value.startsWith(`${kind}:`));
}

/** What an action delivers, whatever its variants. Two actions with one identity are versions of each other. */
export function identityOf(action: Action): unknown[] {
  const { type } = action;
  if (type === "unknown") return [action.toString()];
  if (type === "depend") return [type, action.all("fmri")];
  const isMediated = (type === "link" || type === "hardlink") && action.get("mediator");
  if (!isMediated) return [type, action.key];
  return [type, action.key, action.get("mediator-version"), action.get("mediator-implementation")];
}

/** `unsigned` is as for `isSameAction`. */
export function splitCommon(manifests: readonly NamedManifest[], unsigned: boolean = false): Split {
  const indexes = manifests.map(indexActions);
  const isEverywhere = ([key, action]: [string, Action]): boolean =>
    indexes.every((index) => {
      const other = index.get(key);
      return other !== undefined && isSameAction(action, other, unsigned);
    });
  const common = new Map([...(indexes[0] ?? [])].filter(isEverywhere));
  const own = indexes.map((index) => [...index].flatMap(([key, action]) => (common.has(key) ? [] : action)));
  return { common: [...common.values()], own };
}

function indexActions({ name, actions }: NamedManifest): Map<string, Action> {
  const index = new Map<string, Action>();
  for (const action of actions) {
    const key = keyOf(action);
    const earlier = index.get(key);
    if (earlier && !isSameAction(earlier, action)) {
      const message = `${name} has two actions for one thing:\n${earlier.toString()}\n${action.toString()}`;
      throw new GharialError("duplicate-action", message);
    }
    index.set(key, action);
  }
  return index;
}

function keyOf(action: Action): string {
  const kind = action.type === "depend" ? [action.get("type"), action.get("predicate")] : [];
  return JSON.stringify([identityOf(action), kind, [...variantTags(action)].sort()]);
}
