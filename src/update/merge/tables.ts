// Tools keep the administrator's choices in tables. Both sides add rows in the same place, so a table is merged by row
// and not by line. Where both changed one value, the running system's stands.
import { formatStanzas, parseStanzas, type Stanza } from "../../transfer/deb/control.js";

export type Texts = Readonly<Record<"base" | "running" | "update", string>>;
type Rows<T> = ReadonlyMap<string, T>;

export const ALTERNATIVES = "/var/lib/dpkg/alternatives";
export const DIVERSIONS = "/var/lib/dpkg/diversions";
export const STAT_OVERRIDES = "/var/lib/dpkg/statoverride";

const MERGERS = new Map<string, (texts: Texts) => string>([
  ["/var/cache/debconf/config.dat", mergeDebconf],
  ["/var/cache/debconf/passwords.dat", mergeDebconf],
  ["/var/cache/debconf/templates.dat", mergeDebconf],
  ["/var/lib/apt/extended_states", (texts) => mergeStanzas(texts, ["Package", "Architecture"])],
  ["/var/lib/dpkg/arch", mergeLineSets],
  ["/var/lib/shells.state", mergeLineSets],
  ["/etc/shells", mergeLineSets],
  [DIVERSIONS, (texts) => formatDiversions(mergeParsed(texts, parseDiversions))],
  [STAT_OVERRIDES, mergeLinesByPath],
  ["/var/lib/ucf/hashfile", mergeLinesByPath],
  ["/var/lib/ucf/registry", mergeLinesByPath],
]);

/** Nothing, if the file is no table that we know. */
export function tableMergerFor(path: string): ((texts: Texts) => string) | undefined {
  return path.startsWith(`${ALTERNATIVES}/`) ? mergeAlternatives : MERGERS.get(path);
}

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

function mergeParsed<T>(
  { base, running, update }: Texts,
  parse: (text: string) => Rows<T>,
  combine?: Parameters<typeof mergeRows<T>>[3],
): Map<string, T> {
  return mergeRows(parse(base), parse(running), parse(update), combine);
}

function mergeLines(texts: Texts, keyOf: (line: string) => string): string {
  const parse = (text: string): Rows<string> => new Map(linesOf(text).map((line) => [keyOf(line), line]));
  return [...mergeParsed(texts, parse).values()].map((line) => `${line}\n`).join("");
}

export function mergeLineSets(texts: Texts): string {
  return mergeLines(texts, (line) => line);
}

function mergeLinesByPath(texts: Texts): string {
  return mergeLines(texts, (line) => line.slice(line.indexOf("/")));
}

function linesOf(text: string): string[] {
  return text.split("\n").filter(Boolean);
}

function mergeDebconf(texts: Texts): string {
  return mergeStanzas(texts, ["Name"], ["Owners", "Flags"]);
}

function mergeStanzas(texts: Texts, keyFields: readonly string[], listFields: readonly string[] = []): string {
  const parse = (text: string): Rows<Stanza> =>
    new Map(parseStanzas(text).map((stanza) => [keyFields.map((field) => stanza[field]).join(" "), stanza]));
  const fieldsOf = (stanza: Stanza = {}): Rows<string | undefined> => new Map(Object.entries(stanza));
  const itemsOf = (list: string = ""): Rows<string> =>
    new Map(
      list
        .split(", ")
        .filter(Boolean)
        .map((item) => [item, item]),
    );
  const merged = mergeParsed(texts, parse, (base, running, update) => {
    const fields = mergeRows(fieldsOf(base), fieldsOf(running), fieldsOf(update), (before, ours, theirs, field) =>
      listFields.includes(field)
        ? [...mergeRows(itemsOf(before), itemsOf(ours), itemsOf(theirs)).keys()].join(", ")
        : ours,
    );
    return Object.fromEntries(fields);
  });
  return merged.size === 0 ? "" : `${formatStanzas([...merged.values()])}\n`;
}

export interface Diversion {
  readonly to: string;
  /** The package whose own file stays in place. */
  readonly by: string;
}

/** Stands for the package in a diversion that the administrator made. */
export const LOCAL_DIVERSION = ":";

/** By the path that is diverted. */
export function parseDiversions(text: string): Map<string, Diversion> {
  const triples = [...text.matchAll(/(.+)\n(.+)\n(.+)\n/g)];
  return new Map(triples.map(([, from = "", to = "", by = ""]) => [from, { to, by }]));
}

export function formatDiversions(diversions: Rows<Diversion>): string {
  return [...diversions].map(([from, { to, by }]) => `${from}\n${to}\n${by}\n`).join("");
}

/** A group of `update-alternatives`. */
export interface Alternatives {
  readonly mode: string;
  readonly link: string;
  /** The link of each follower, by its name. */
  readonly followers: Rows<string>;
  /** By path. `files` has the file for each follower's name. */
  readonly choices: Rows<{ readonly priority: string; readonly files: Readonly<Record<string, string>> }>;
}

export function parseAlternatives(text: string): Alternatives {
  const lines = text.split("\n").reverse();
  const next = (): string => lines.pop() ?? "";
  const mode = next();
  const link = next();
  const followers = new Map<string, string>();
  for (let name = next(); name !== ""; name = next()) followers.set(name, next());
  const choices = new Map<string, { priority: string; files: Record<string, string> }>();
  for (let path = next(); path !== ""; path = next()) {
    const priority = next();
    const files = [...followers.keys()].map((name) => [name, next()] as const).filter(([, file]) => file !== "");
    choices.set(path, { priority, files: Object.fromEntries(files) });
  }
  return { mode, link, followers, choices };
}

function mergeAlternatives(texts: Texts): string {
  const base = parseAlternatives(texts.base);
  const running = parseAlternatives(texts.running);
  const update = parseAlternatives(texts.update);
  const single = (field: "mode" | "link"): string => (running[field] === base[field] ? update : running)[field];
  const followers = mergeRows(base.followers, running.followers, update.followers);
  const choices = mergeRows(base.choices, running.choices, update.choices);
  const lines = [
    single("mode"),
    single("link"),
    ...[...followers].flat(),
    "",
    ...[...choices].flatMap(([path, { priority, files }]) => [
      path,
      priority,
      ...[...followers.keys()].map((name) => files[name] ?? ""),
    ]),
    "",
  ];
  return lines.map((line) => `${line}\n`).join("");
}
