import { compareCodePoints, sortByCodePoint } from "../collections.js";
import {
  type Action,
  type ActionType,
  type AttributeValue,
  KEY_ATTRIBUTES,
  NO_HASH,
  needsName,
  quoteValue,
} from "../formats/action.js";
import type { StyleVersion } from "./action-order.js";

export interface Style {
  readonly version: StyleVersion;
  /** Off, each action has one line. */
  readonly wrap: boolean;
}

interface Word {
  readonly text: string;
  readonly startsLine: boolean;
}

type Ranks = ReadonlyMap<string, number>;

const WIDTH = 80;
const INDENT = "    ";
const CONTINUED = " \\";
const SURROGATE = /[\udc00-\udfff]/;

/** An action's key has rank 0. Attributes of one rank go by name. */
const RANK = { other: 4, repeated: 5, facet: 6, variant: 7 } as const;
const NO_RANKS: Ranks = new Map();
const FILE_RANKS = ranks({ owner: 1, target: 1, group: 2, mode: 3 });
const RANKS_BY_TYPE: Partial<Record<ActionType, Ranks>> = {
  depend: ranks({ type: 0, fmri: 1 }),
  driver: ranks({ perms: 1, clone_perms: 2, privs: 3, policy: 4, devlink: 5, alias: 6 }),
  user: NO_RANKS,
};

const BUS = /^(firewire|pccard|pci(exclass|class|ex|e)?|pnpPNP|usb(ia|if|i)?)/;
const HEXADECIMAL = /^\s*([+-]?)(?:0x_?)?([\da-f]+(?:_[\da-f]+)*)\s*$/i;

type Field = string | number | bigint;

/** One action in pkgfmt's form, behind the macro that may lead it. */
export function layOutAction(action: Action, macro: string, { version, wrap }: Style): string {
  const { payload = NO_HASH } = action;
  const hasPayload = payload !== NO_HASH && payload !== "";
  const isNamed = hasPayload && needsName(payload);
  const isPositional = hasPayload && !isNamed;
  const head = macro + action.type + (isPositional ? ` ${payload}` : "");
  const words = wordsOf(isNamed ? action.with({ hash: payload }) : action, version);
  // The reference leaves `hash=` out when it counts the attributes.
  const last = words.length - (isNamed ? 2 : 1);
  const lines = wrap ? fill(head, words, version === "v2" ? last : undefined) : [];
  const isLoneAttribute = version === "v2" && last === 0 && !isPositional && lines.length === 2 && lines[0] === head;
  const text =
    wrap && !isLoneAttribute ? lines.join(`${CONTINUED}\n`) : [head, ...words.map((word) => word.text)].join(" ");
  return aligned(text, version);
}

/** What `layOutAction` makes of a path and perhaps a target that need no quotes. Nothing if they may need wrapping. */
export function layOutBare(type: string, path: string, target: string | undefined, style: Style): string | undefined {
  const text = target === undefined ? `${type} path=${path}` : `${type} path=${path} target=${target}`;
  const isLoneAttribute = style.version === "v2" && target === undefined;
  return isLoneAttribute || text.length <= WIDTH - CONTINUED.length ? aligned(text, style.version) : undefined;
}

/** A second space lines a folder's path up with a file's. */
function aligned(text: string, version: StyleVersion): string {
  return version === "v2" && text.startsWith("dir ") ? `dir  ${text.slice("dir ".length)}` : text;
}

/** The word at `last` needs no room for a backslash behind it. */
function fill(head: string, words: readonly Word[], last: number | undefined): string[] {
  const lines: string[] = [];
  let line = head;
  let used = columns(head);
  words.forEach(({ text, startsLine }, index) => {
    const room = index === last ? WIDTH : WIDTH - CONTINUED.length;
    const needed = 1 + columns(text);
    if (!startsLine && used + needed <= room) {
      line += ` ${text}`;
      used += needed;
    } else {
      lines.push(line);
      line = INDENT + text;
      // Continued lines are one column narrower than the first.
      used = INDENT.length + needed;
    }
  });
  lines.push(line);
  return lines;
}

function wordsOf(action: Action, version: StyleVersion): Word[] {
  const names: { readonly name: string; readonly value: AttributeValue; readonly rank: number }[] = [];
  action.attributes.forEach((value, name) => names.push({ name, value, rank: rankOf(action, name, version) }));
  names.sort((a, b) => a.rank - b.rank || compareCodePoints(a.name, b.name));
  const words: Word[] = [];
  for (const { name, value } of names) {
    if (typeof value === "string") words.push({ text: `${name}=${quoteValue(value)}`, startsLine: false });
    else for (const word of repeatedWords(name, value, version)) words.push(word);
  }
  return words;
}

function repeatedWords(name: string, values: readonly string[], version: StyleVersion): Word[] {
  const startsLine = name === "alias" || (version === "v2" && name.startsWith("pkg.debug"));
  const sort = name === "alias" && version === "v2" ? sortAliases : sortByCodePoint;
  return sort(values).map((value) => ({ text: `${name}=${quoteValue(value)}`, startsLine }));
}

function rankOf(action: Action, name: string, version: StyleVersion): number {
  if (name.startsWith("variant.")) return RANK.variant;
  if (name.startsWith("facet.")) return RANK.facet;
  if (typeof action.attributes.get(name) !== "string") return RANK.repeated;
  const special = version === "v2" ? (RANKS_BY_TYPE[action.type] ?? FILE_RANKS) : NO_RANKS;
  return special.get(name) ?? (name === KEY_ATTRIBUTES[action.type] ? 0 : RANK.other);
}

/** One for each code point. */
function columns(text: string): number {
  return SURROGATE.test(text) ? text.replace(/[\udc00-\udfff]/g, "").length : text.length;
}

function ranks(table: Readonly<Record<string, number>>): Ranks {
  return new Map(Object.entries(table));
}

/** Sorts a driver's aliases by bus, and then by the numbers of vendor and device: `pci8086,f` before `pci8086,10`. */
function sortAliases(aliases: readonly string[]): string[] {
  const parsed = aliases.map((alias) => ({ alias, fields: fieldsOf(alias) }));
  return parsed.sort((a, b) => compareFields(a.fields, b.fields)).map(({ alias }) => alias);
}

function fieldsOf(alias: string): Field[] {
  const bus = BUS.exec(alias)?.[0];
  if (bus === undefined) return [alias];
  return [bus, ...alias.replaceAll(bus, "").split(/[,.]/).map(numberOrWord)];
}

function numberOrWord(text: string): Field {
  if (/^[\da-f]{1,8}$/.test(text)) return Number.parseInt(text, 16);
  const [, sign, digits] = HEXADECIMAL.exec(text) ?? [];
  if (digits === undefined) return text;
  const magnitude = BigInt(`0x${digits.replaceAll("_", "")}`);
  return sign === "-" ? -magnitude : magnitude;
}

/** A number comes before a word. */
function compareFields(a: readonly Field[], b: readonly Field[]): number {
  for (const [index, left] of a.entries()) {
    const right = b[index];
    if (right === undefined) break;
    if (left === right) continue;
    if (typeof left === "string") return typeof right === "string" ? compareCodePoints(left, right) : 1;
    if (typeof right === "string" || left < right) return -1;
    if (left > right) return 1;
  }
  return a.length - b.length;
}
