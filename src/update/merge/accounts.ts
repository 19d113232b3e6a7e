// The account files are merged by entry and by field, since both sides add their lines at the end.
import { AccountTable } from "../../base/accounts.js";
import { type IdMoves, movedId } from "./ids.js";
import type { Texts } from "./tables.js";

type Entry = readonly string[];
type Entries = ReadonlyMap<string, Entry>;

interface Layout {
  /** The fields that hold a user id, a group id, and lists of names. */
  readonly user?: number;
  readonly group?: number;
  readonly lists?: readonly number[];
  /** Its entries are ranges of ids. */
  readonly hasRanges?: boolean;
}

const LAYOUTS = new Map<string, Layout>([
  ["/etc/passwd", { user: 2, group: 3 }],
  ["/etc/shadow", {}],
  ["/etc/group", { group: 2, lists: [3] }],
  ["/etc/gshadow", { lists: [2, 3] }],
  ["/etc/subuid", { hasRanges: true }],
  ["/etc/subgid", { hasRanges: true }],
]);

export function isAccountFile(path: string): boolean {
  return LAYOUTS.has(path);
}

/** Where both sides changed one field, the running system's value wins, and that is a conflict. */
export function mergeAccounts(
  path: string,
  texts: Texts,
  moves: IdMoves,
  keepsAccounts: boolean = false,
): { text: string; hasConflict: boolean } {
  const layout = LAYOUTS.get(path) ?? {};
  const base = parse(texts.base);
  const running = parse(texts.running);
  const update = parse(texts.update);
  const merged: Entry[] = [];
  let hasConflict = false;
  for (const key of new Set([...running.keys(), ...update.keys()])) {
    const present = running.get(key);
    const updated = withMovedIds(update.get(key), layout, moves) ?? (keepsAccounts ? base.get(key) : undefined);
    const result = mergeEntry(base.get(key), present, updated, layout);
    hasConflict ||= result.hasConflict;
    if (result.entry) merged.push(layout.hasRanges && !present ? movedClear(result.entry, merged) : result.entry);
  }
  return { text: merged.map((entry) => `${entry.join(":")}\n`).join(""), hasConflict };
}

function mergeEntry(
  base: Entry | undefined,
  old: Entry | undefined,
  updated: Entry | undefined,
  { lists = [] }: Layout,
): { entry: Entry | undefined; hasConflict: boolean } {
  const isSame = (a: Entry | undefined, b: Entry | undefined): boolean => a?.join(":") === b?.join(":");
  if (isSame(base, old)) return { entry: updated, hasConflict: false };
  if (!old || !updated) return { entry: old, hasConflict: !isSame(base, updated) };
  let hasConflict = false;
  const entry = old.map((field, at) => {
    if (lists.includes(at)) return mergeList(base?.[at], field, updated[at]);
    if (field === base?.[at]) return updated[at] ?? field;
    // An account that both sides added is simply the running system's.
    if (base && updated[at] !== base[at] && updated[at] !== field) hasConflict = true;
    return field;
  });
  return { entry, hasConflict };
}

function mergeList(baseText: string | undefined, oldText: string, updatedText: string | undefined): string {
  const split = (text: string | undefined): string[] => text?.split(",").filter(Boolean) ?? [];
  const base = split(baseText);
  const old = split(oldText);
  const updated = split(updatedText);
  const stays = (name: string): boolean => !base.includes(name) || (old.includes(name) && updated.includes(name));
  return [...new Set([...old, ...updated])].filter(stays).join(",");
}

function withMovedIds(entry: Entry | undefined, { user, group }: Layout, moves: IdMoves): Entry | undefined {
  return entry?.map((field, at) => {
    const table = at === user ? moves.users : at === group ? moves.groups : undefined;
    return table && /^\d+$/.test(field) ? String(movedId(table, Number(field))) : field;
  });
}

/** Two users must not share subordinate ids, so a range that overlaps another goes past them all. */
function movedClear(entry: Entry, others: readonly Entry[]): Entry {
  const rangeOf = ([, start, count]: Entry): [number, number] => [Number(start), Number(start) + Number(count)];
  const [start, end] = rangeOf(entry);
  const ranges = others.map(rangeOf).filter(([, last]) => Number.isFinite(last));
  if (!ranges.some(([first, last]) => first < end && start < last)) return entry;
  return entry.with(1, String(Math.max(...ranges.map(([, last]) => last))));
}

/** Entries are known by their name, and by how many of that name came before. */
function parse(text: string): Entries {
  const entries = new Map<string, Entry>();
  const counts = new Map<string, number>();
  for (const entry of new AccountTable(text).lines().filter((line) => line.join(":") !== "")) {
    const [name] = entry;
    const earlier = counts.get(name) ?? 0;
    counts.set(name, earlier + 1);
    entries.set(`${name}:${earlier}`, entry);
  }
  return entries;
}
