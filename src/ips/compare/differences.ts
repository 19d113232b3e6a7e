import { formatPlace, InputError } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { compareCodePoints, compareLists, sortByCodePoint } from "../collections.js";
import { type Action, compareTypes, KEY_ATTRIBUTES } from "../formats/action.js";
import type { PlacedAction } from "../formats/manifest.js";
import { declaredVariants, unionOf, type Variants, variantTags } from "../formats/tags.js";
import { changedAttributes, identityOf, isSameAction } from "./sameness.js";

export interface ComparedManifest {
  readonly file: string;
  readonly placed: readonly PlacedAction[];
}

export interface CompareOptions extends Operation {
  /** With none, every type of action is compared. */
  readonly types: readonly string[];
  /** Compares only what an image with these values would get. */
  readonly variants: ReadonlyMap<string, string>;
  /** As for `isSameAction`. */
  readonly unsigned: boolean;
}

export type Difference =
  | { readonly kind: "added" | "removed"; readonly action: Action }
  | { readonly kind: "changed"; readonly action: Action; readonly after: Action };

/** How two manifests differ, in the order that pkgdiff shows it. */
export function findDifferences(from: ComparedManifest, to: ComparedManifest, options: CompareOptions): Difference[] {
  const fromActions = select(from, options);
  const toActions = select(to, options);
  const variants = agreedVariants(declaredIn(fromActions), declaredIn(toActions));
  const before = indexActions(fromActions, variants, options);
  const after = indexActions(toActions, variants, options);
  const added: Difference[] = [];
  const changed: Difference[] = [];
  const removed: Difference[] = [];
  for (const [key, action] of after) {
    const earlier = before.get(key);
    if (!earlier) added.push({ kind: "added", action });
    else if (!isSameAction(earlier, action, options.unsigned))
      changed.push({ kind: "changed", action: earlier, after: action });
  }
  for (const [key, action] of before) if (!after.has(key)) removed.push({ kind: "removed", action });
  // The sort is stable, so this is the order for one path.
  const byType = (a: Difference, b: Difference): number => compareTypes(a.action, b.action);
  return [...added.sort(byType), ...changed.sort(byType), ...removed.sort(byType).reverse()].sort(compareDifferences);
}

function select({ file, placed }: ComparedManifest, { types, variants }: CompareOptions): PlacedAction[] {
  let selected = placed
    .filter(({ action }) => types.length === 0 || types.includes(action.type))
    .map(({ action, place }) => ({ action: withZoneVariant(action), place }));
  for (const [name, value] of variants) {
    const values = declaredIn(selected).get(name);
    if (!values) continue;
    if (!values.includes(value)) throw new InputError("usage", `${file} was not built for ${name}=${value}`);
    selected = selected.flatMap(({ action, place }) => {
      if (action.type === "set" && action.key === name) return { action: action.with({ value }), place };
      return isInstalledWith(action, variants) ? { action: action.with({ [name]: undefined }), place } : [];
    });
  }
  return selected;
}

/** A variant that is not set is false. */
function isInstalledWith(action: Action, variants: ReadonlyMap<string, string>): boolean {
  return [...variantTags(action)].every(([name, values]) => values.includes(variants.get(name) ?? "false"));
}

/** Old manifests have `opensolaris.zone` in its place. */
function withZoneVariant(action: Action): Action {
  const zone = action.attributes.get("opensolaris.zone");
  const name = "variant.opensolaris.zone";
  return zone === undefined || action.attributes.has(name) ? action : action.with({ [name]: zone });
}

function declaredIn(placed: readonly PlacedAction[]): Variants {
  return declaredVariants(placed.map(({ action }) => action));
}

function agreedVariants(a: Variants, b: Variants): Variants {
  for (const [name, values] of a) {
    const others = b.get(name) ?? values;
    if (compareLists(values.toSorted(), others.toSorted()) === 0) continue;
    const message = `one manifest has ${name} ${values.join()}, and the other ${others.join()}`;
    throw new InputError("different-variants", message, { hint: "With -v, they are compared for one value." });
  }
  return unionOf([a, b]);
}

/** Actions for different values of a declared variant are different things. */
function indexActions(placed: readonly PlacedAction[], variants: Variants, { log }: Operation): Map<string, Action> {
  const index = new Map<string, Action>();
  for (const { action, place } of placed) {
    const isStray = ([name, values]: [string, readonly string[]]): boolean =>
      action.all(name).length > 1 || !action.all(name).every((value) => values.includes(value));
    const [stray] = [...variants].find(isStray) ?? [];
    const tags = [...variants.keys()].map((name) => action.get(name));
    if (stray === undefined) index.set(JSON.stringify([identityOf(action), tags]), action);
    else
      log?.warning(
        `${place ? formatPlace(place) : action.key}: not compared, as its ${stray} is not one declared value`,
      );
  }
  return index;
}

/** Files, folders and links go together, by path. */
function compareDifferences({ action: a }: Difference, { action: b }: Difference): number {
  const name = KEY_ATTRIBUTES[a.type];
  if (name === undefined || name !== KEY_ATTRIBUTES[b.type]) return compareTypes(a, b);
  if (typeof a.attributes.get(name) !== typeof b.attributes.get(name))
    return compareLists([...variantTags(a).keys()].sort(), [...variantTags(b).keys()].sort());
  return compareCodePoints(a.key, b.key) || compareLists(a.all(name), b.all(name));
}

/** A difference as pkgdiff shows it, which is not at all if it lies in no attribute that `counts`. `hash` is the payload. */
export function describeDifference(difference: Difference, counts: (attribute: string) => boolean): string[] {
  const { action } = difference;
  if (difference.kind !== "changed") {
    const sign = difference.kind === "added" ? "+" : "-";
    return [...action.attributes.keys()].some(counts) ? [`${sign} ${action.toString()}`] : [];
  }
  const { after } = difference;
  const changed = changedAttributes(action, after).filter(
    (name) => name !== "mode" || !isSameFolderMode(action, after),
  );
  const details: string[] = [];
  if (counts("hash") && action.payload !== after.payload)
    details.push(`  - ${action.payload ?? "None"}`, `  + ${after.payload ?? "None"}`);
  for (const name of sortByCodePoint(changed.filter(counts))) {
    const areLists = action.all(name).length > 1 && after.all(name).length > 1;
    const lost = formatAttribute(action, name, areLists ? after.all(name) : []);
    const gained = formatAttribute(after, name, areLists ? action.all(name) : []);
    if (lost !== "") details.push(`  - ${lost}`);
    if (gained !== "") details.push(`  + ${gained}`);
  }
  return details.length > 0 ? [heading(action, new Set(changed)), ...details] : [];
}

/** For a folder, 755 and 0755 are one mode. */
function isSameFolderMode(a: Action, b: Action): boolean {
  const bits = (action: Action): number => Number(`0o${action.get("mode") ?? "0"}`);
  return a.type === "dir" && bits(a) === bits(b);
}

/** What the two actions share, with the key first. */
function heading(action: Action, changed: ReadonlySet<string>): string {
  const key = KEY_ATTRIBUTES[action.type];
  const shared = sortByCodePoint([...action.attributes.keys()].filter((name) => !changed.has(name)));
  shared.sort((a, b) => Number(b === key) - Number(a === key));
  return `${action.type} ${shared.map((name) => formatAttribute(action, name)).join(" ")}`;
}

function formatAttribute(action: Action, name: string, leftOut: readonly string[] = []): string {
  const skipped = new Set(leftOut);
  const values = sortByCodePoint(action.all(name).filter((value) => !skipped.has(value)));
  return values
    .map((value) => (value === "" || value.includes(" ") ? `${name}="${value}"` : `${name}=${value}`))
    .join(" ");
}
