// The tables in which dpkg and its tools keep the administrator's choices, and the commands that put a merged table in force.
import { matchAllGroups, matchGroups } from "../../../base/parse.js";
import { Tree } from "../../../base/tree.js";
import { namesIn, nodeAt, readablePath, readRawText } from "../../../be/files.js";
import { formatStanzas, parseStanzas, type Stanza } from "../../../transfer/deb/control.js";
import type { Command, Sides, Step } from "../../merge/plan.js";
import {
  mergeLineSets,
  mergeLines,
  mergeParsed,
  mergeRows,
  type Rows,
  type TableMerger,
  type Texts,
} from "../../merge/tables.js";

export const ALTERNATIVES = "/var/lib/dpkg/alternatives";
export const DIVERSIONS = "/var/lib/dpkg/diversions";
const STAT_OVERRIDES = "/var/lib/dpkg/statoverride";

const MERGERS = new Map<string, TableMerger>([
  ["/var/cache/debconf/config.dat", mergeDebconf],
  ["/var/cache/debconf/passwords.dat", mergeDebconf],
  ["/var/cache/debconf/templates.dat", mergeDebconf],
  ["/var/lib/apt/extended_states", (texts) => mergeStanzas(texts, ["Package", "Architecture"])],
  ["/var/lib/dpkg/arch", mergeLineSets],
  [DIVERSIONS, (texts) => formatDiversions(mergeParsed(texts, parseDiversions))],
  [STAT_OVERRIDES, mergeLinesByPath],
  ["/var/lib/ucf/hashfile", mergeLinesByPath],
  ["/var/lib/ucf/registry", mergeLinesByPath],
]);

/** A manual choice stays if it is still one of the choices. Otherwise the links follow the priorities. */
const RELINK = `choice=$(readlink "/etc/alternatives/$0") || true
[ "$(head -n 1 "${ALTERNATIVES}/$0")" = manual ] && update-alternatives --quiet --set "$0" "$choice" && exit
update-alternatives --quiet --auto "$0" || ! update-alternatives --list "$0"`;

/** In this order, because a change of owner clears set-id bits. */
const RESTYLE = '[ ! -e "$3" ] || { chown -h -- "${0#\\#}:${1#\\#}" "$3" && { [ -h "$3" ] || chmod -- "0$2" "$3"; }; }';

/** Nothing, if the file is no table that we know. */
export function tableMergerFor(path: string): TableMerger | undefined {
  return path.startsWith(`${ALTERNATIVES}/`) ? mergeAlternatives : MERGERS.get(path);
}

function mergeLinesByPath(texts: Texts): string {
  return mergeLines(texts, (line) => line.slice(line.indexOf("/")));
}

function mergeDebconf(texts: Texts): string {
  return mergeStanzas(texts, ["Name"], ["Owners", "Flags"]);
}

function mergeStanzas(texts: Texts, keyFields: readonly string[], listFields: readonly string[] = []): string {
  const parse = (text: string): Rows<Stanza> =>
    new Map(parseStanzas(text).map((stanza) => [keyFields.map((field) => stanza[field]).join(" "), stanza]));
  const fieldsOf = (stanza: Stanza = {}): Rows<string | undefined> => new Map(Object.entries(stanza));
  const itemsOf = (list: string | undefined): Rows<string> =>
    new Map(list?.split(", ").flatMap((item) => (item === "" ? [] : [[item, item]])));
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
export function readDiversions(root: string): Map<string, Diversion> {
  return parseDiversions(readRawText(root, DIVERSIONS));
}

function parseDiversions(text: string): Map<string, Diversion> {
  return new Map(matchAllGroups(text, /(.+)\n(.+)\n(.+)\n/g, 3).map(([from, to, by]) => [from, { to, by }]));
}

export function formatDiversions(diversions: Rows<Diversion>): string {
  return [...diversions].map(([from, { to, by }]) => `${from}\n${to}\n${by}\n`).join("");
}

/** A group of `update-alternatives`. */
interface Alternatives {
  readonly mode: string;
  readonly link: string;
  /** The link of each follower, by its name. */
  readonly followers: Rows<string>;
  /** By path. `files` has the file for each follower's name. */
  readonly choices: Rows<{ readonly priority: string; readonly files: Readonly<Record<string, string>> }>;
}

function parseAlternatives(text: string): Alternatives {
  const lines = text.split("\n").reverse();
  // An empty line ends a list, and so does the end of the file.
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

export function relinkAlternatives(name: string): Command {
  return {
    argv: ["sh", "-ec", RELINK, readablePath(name)],
    failure: `the alternatives for ${readablePath(name)} cannot be set`,
  };
}

/** For each group of alternatives that both sides have changed. */
export function planAlternatives(steps: readonly Step[]): Command[] {
  const merged = steps.filter(({ action, path }) => action === "write" && path.startsWith(`${ALTERNATIVES}/`));
  return merged.map(({ path }) => relinkAlternatives(path.slice(ALTERNATIVES.length + 1)));
}

/** The update's dpkg unpacked its files without knowing the overrides that only the running system has. */
export function planStatOverrides({ roots }: Sides): Command[] {
  const known = [roots.base, roots.update].flatMap((root) => readRawText(root, STAT_OVERRIDES).split("\n"));
  const added = readRawText(roots.running, STAT_OVERRIDES)
    .split("\n")
    .filter((line) => !known.includes(line));
  return added.flatMap((line): Command[] => {
    const override = matchGroups(readablePath(line), /^(\S+) (\S+) ([0-7]+) (\/.*)$/, 4);
    if (!override) return [];
    const [user, group, mode, path] = override;
    return [
      { argv: ["sh", "-ec", RESTYLE, user, group, mode, path], failure: `${path} cannot be given its owner and mode` },
    ];
  });
}

/** The groups that offer a program which the rollback has taken away. */
export function brokenAlternatives(root: string): string[] {
  const tree = new Tree(root);
  return namesIn(nodeAt(root, ALTERNATIVES)).filter((name) => {
    const { choices } = parseAlternatives(readRawText(root, `${ALTERNATIVES}/${name}`));
    return [...choices.keys()].some((path) => !tree.exists(readablePath(path)));
  });
}
