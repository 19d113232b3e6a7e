// Taking text and lists apart, so that a missing part is an error and not an empty string.
import { GharialError } from "./errors.js";

export type NonEmpty<T> = readonly [T, ...T[]];

/** `Length` items, and then any number of `Rest`. */
export type AtLeast<T, Length extends number, Rest = T, Built extends T[] = []> = Built["length"] extends Length
  ? [...Built, ...Rest[]]
  : AtLeast<T, Length, Rest, [...Built, T]>;

type Groups<Count extends number> = AtLeast<string, Count, string | undefined>;

const LONGEST_QUOTE = 200;
const YES = /^(yes|y|true|on|1)$/i;
const NO = /^(no|n|false|off|0)$/i;

export function isNonEmpty<T>(items: readonly T[]): items is NonEmpty<T> {
  return items.length > 0;
}

/** For a list that only a bug can leave empty. `what` names the items: "boot disks". */
export function nonEmpty<T>(items: readonly T[], what: string): NonEmpty<T> {
  if (isNonEmpty(items)) return items;
  throw new Error(`there are no ${what}`);
}

export function mapNonEmpty<T, R>([first, ...rest]: NonEmpty<T>, change: (item: T) => R): NonEmpty<R> {
  return [change(first), ...rest.map((item) => change(item))];
}

/** For a value that only a bug can leave out, such as one that an earlier check has asked for. */
export function required<T>(value: T | undefined | null, what: string): T {
  if (value === undefined || value === null) throw new Error(`${what} is missing`);
  return value;
}

/** Like `String.split`, whose type does not say that there is always a first part. */
export function split(text: string, separator: string | RegExp): [string, ...string[]] {
  const [first = text, ...rest] = text.split(separator);
  return [first, ...rest];
}

/** Splits at the first separator. Without one, all the text is `before`. */
export function splitOnce(text: string, separator: string): [before: string, after: string | undefined] {
  const at = text.indexOf(separator);
  return at < 0 ? [text, undefined] : [text.slice(0, at), text.slice(at + separator.length)];
}

/** The lines that are not empty. A file that is not there has none. */
export function linesOf(text: string | undefined): string[] {
  return text?.split("\n").filter((line) => line !== "") ?? [];
}

/** The words between white space. A value that is not there has none. */
export function wordsOf(text: string | undefined): string[] {
  return text?.match(/\S+/g) ?? [];
}

/** A table that is written as words of the form `KEY=value`. */
export function pairsOf(text: string): ReadonlyMap<string, string> {
  return new Map(matchAllGroups(text, /([^\s=]+)=(\S*)/g, 2).map(([key, value]) => [key, value]));
}

export function hasAtLeast<T, Length extends number>(
  items: readonly T[],
  length: Length,
): items is AtLeast<T, Length> & readonly T[] {
  return items.length >= length;
}

/** The fields of a record that must have `count` or more. `what` names the record: "a line of `zfs list`". */
export function splitFields<Count extends number>(
  text: string,
  separator: string | RegExp,
  count: Count,
  what: string,
): AtLeast<string, Count> {
  const fields = text.split(separator);
  if (hasAtLeast(fields, count)) return fields;
  throw unexpectedText(text, what);
}

/**
 * The groups of the first match, or nothing if there is no match. The first `count` groups must take part in every
 * match. Groups that are optional come after those.
 */
export function matchGroups<Count extends number>(
  text: string | undefined,
  pattern: RegExp,
  count: Count,
): Groups<Count> | undefined {
  const match = text === undefined ? null : pattern.exec(text);
  return match ? groupsOf(match, pattern, count) : undefined;
}

/** Like `matchGroups`, for text that must match. `what` names the text: "the version of QEMU". */
export function requireGroups<Count extends number>(
  text: string,
  pattern: RegExp,
  count: Count,
  what: string,
): Groups<Count> {
  const groups = matchGroups(text, pattern, count);
  if (groups) return groups;
  throw unexpectedText(text, what);
}

/** The groups of every match. The pattern has the flag `g`. */
export function matchAllGroups<Count extends number>(
  text: string | undefined,
  pattern: RegExp,
  count: Count,
): Groups<Count>[] {
  return Array.from(text?.matchAll(pattern) ?? [], (match) => groupsOf(match, pattern, count));
}

/** Reads the words that people write for true and false. Nothing, for any other. */
export function parseTruth(text: string): boolean | undefined {
  if (YES.test(text)) return true;
  return NO.test(text) ? false : undefined;
}

function groupsOf<Count extends number>(match: RegExpMatchArray, pattern: RegExp, count: Count): Groups<Count> {
  const groups: (string | undefined)[] = match.slice(1);
  if (groups.length >= count && !groups.slice(0, count).includes(undefined)) return groups as Groups<Count>;
  throw new Error(`${String(pattern)} matched without one of its first ${count} groups`);
}

function unexpectedText(text: string, what: string): GharialError {
  return new GharialError(
    "unexpected-text",
    `cannot understand ${what}: ${JSON.stringify(text.slice(0, LONGEST_QUOTE))}`,
  );
}
