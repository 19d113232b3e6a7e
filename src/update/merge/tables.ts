// Tools keep the administrator's choices in tables. Both sides add rows in the same place, so a table is merged by row
// and not by line. Where both changed one value, the running system's stands.
import { linesOf } from "../../base/parse.js";

export type Texts = Readonly<Record<"base" | "running" | "update", string>>;
export type TableMerger = (texts: Texts) => string;
export type Rows<T> = ReadonlyMap<string, T>;

/** `combine` is asked only about a row that both sides have, and have changed in different ways. */
export function mergeRows<T>(
  base: Rows<T>,
  running: Rows<T>,
  update: Rows<T>,
  combine: (base: T | undefined, running: T, update: T, key: string) => T = (_base, ours) => ours,
): Map<string, T> {
  const isEqual = (a: T | undefined, b: T | undefined): boolean => JSON.stringify(a) === JSON.stringify(b);
  const merged = new Map<string, T>();
  for (const key of new Set([...running.keys(), ...update.keys()])) {
    const before = base.get(key);
    const ours = running.get(key);
    const theirs = update.get(key);
    let row = isEqual(before, ours) ? theirs : ours;
    if (ours !== undefined && theirs !== undefined && !isEqual(before, ours) && !isEqual(before, theirs)) {
      row = combine(before, ours, theirs, key);
    }
    if (row !== undefined) merged.set(key, row);
  }
  return merged;
}

export function mergeParsed<T>(
  { base, running, update }: Texts,
  parse: (text: string) => Rows<T>,
  combine?: Parameters<typeof mergeRows<T>>[3],
): Map<string, T> {
  return mergeRows(parse(base), parse(running), parse(update), combine);
}

export function mergeLines(texts: Texts, keyOf: (line: string) => string): string {
  const parse = (text: string): Rows<string> => new Map(linesOf(text).map((line) => [keyOf(line), line]));
  return [...mergeParsed(texts, parse).values()].map((line) => `${line}\n`).join("");
}

export function mergeLineSets(texts: Texts): string {
  return mergeLines(texts, (line) => line);
}
