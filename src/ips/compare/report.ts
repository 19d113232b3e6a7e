import { sortByCodePoint } from "../collections.js";
import { type Action, KEY_ATTRIBUTES } from "../formats/action.js";
import type { Difference } from "./differences.js";
import { changedAttributes } from "./sameness.js";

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
