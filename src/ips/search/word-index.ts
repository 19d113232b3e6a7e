import { appendFileSync, readFileSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { unlessMissing } from "../../base/errors.js";
import { makeFolders, writeFileAtomic } from "../../base/files.js";
import { splitOnce } from "../../base/parse.js";
import { MiB } from "../../base/size.js";
import type { Action, ActionType } from "../formats/action.js";
import { splitFmri } from "../formats/fmri.js";
import { formatValues } from "../formats/ini.js";

const NEWLINE = 0x0a;
const SPACE = 0x20;
/** Ends a line that was written whole. */
const SEAL = 0x1e;

/** The words of one manifest, which is known by its hash. */
export interface IndexedManifest {
  readonly hash: string;
  readonly actions: readonly Action[];
}

/** A word under which an action is found. */
export interface Token {
  /** What kind of word it is: `basename`, `pkg.summary`, `require`. */
  readonly key: string;
  readonly text: string;
  /** For a `set` action, the value that holds the word. */
  readonly value?: string;
}

/** The attribute that each key is taken from. */
const ATTRIBUTE_KEYS: Partial<Record<ActionType, Readonly<Record<string, string>>>> = {
  link: mediatorKeys(),
  hardlink: mediatorKeys(),
  driver: { driver_name: "name", alias: "alias" },
  user: { name: "username" },
  group: { name: "groupname" },
  legacy: { pkg: "pkg", legacy_pkg: "pkg" },
  license: { license: "license" },
  signature: { algorithm: "algorithm" },
};

/**
 * A file with a line for each manifest: its hash, then its words in lower case. A search reads only the manifests whose
 * line could match, and those that have none. So lines are only appended, and a lost or stale one changes no result.
 */
export class WordIndex {
  readonly #file: string;

  constructor(folder: string) {
    this.#file = join(folder, "words.v1");
  }

  /** `inUse` is asked each time that the file has doubled, to drop the lines of manifests that are gone. */
  add(manifests: readonly IndexedManifest[], inUse?: () => ReadonlySet<string>): void {
    if (manifests.length === 0) return;
    makeFolders(dirname(this.#file));
    const before = this.#magnitude();
    appendFileSync(this.#file, `\n${manifests.map(formatLine).join("")}`);
    if (!inUse || before === 0 || this.#magnitude() === before) return;
    const hashes = inUse();
    const kept = [...this.read()].filter(([hash]) => hashes.has(hash));
    writeFileAtomic(this.#file, Buffer.concat(kept.map(([, line]) => line)), { sync: false });
  }

  clear(): void {
    makeFolders(dirname(this.#file));
    writeFileAtomic(this.#file, "", { sync: false });
  }

  /** The lines, by hash. */
  read(): Map<string, Buffer> {
    const bytes = unlessMissing(() => readFileSync(this.#file)) ?? Buffer.alloc(0);
    const lines = new Map<string, Buffer>();
    for (let start = 0, end; (end = bytes.indexOf(NEWLINE, start)) >= 0; start = end + 1) {
      const line = bytes.subarray(start, end + 1);
      if (line.at(-2) === SEAL) lines.set(line.toString("latin1", 0, line.indexOf(SPACE)), line);
    }
    return lines;
  }

  #magnitude(): number {
    const size = statSync(this.#file, { throwIfNoEntry: false })?.size ?? 0;
    return Math.ceil(Math.log2(1 + Math.floor(size / MiB)));
  }
}

function formatLine({ hash, actions }: IndexedManifest): string {
  const words = new Set<string>();
  for (const action of actions) {
    // A base name is the end of the path, which is there too.
    for (const { key, text } of wordTokens(action)) if (key !== "basename" || !action.hasPath) words.add(text);
  }
  return `${hash} ${[...words].join(" ").toLowerCase()}${String.fromCharCode(SEAL, NEWLINE)}`;
}

/** Every token but the hashes. */
export function wordTokens(action: Action): Token[] {
  if (action.type === "set") return action.all("value").flatMap((value) => valueTokens(action.key, value));
  if (action.type === "depend") return action.all("fmri").flatMap((fmri) => dependTokens(action.get("type"), fmri));
  const tokens: Token[] = [];
  if (action.hasPath) {
    const path = action.key.replace(/\/+$/, "");
    tokens.push({ key: "basename", text: path.slice(path.lastIndexOf("/") + 1) }, { key: "path", text: `/${path}` });
  }
  for (const [key, attribute] of Object.entries(ATTRIBUTE_KEYS[action.type] ?? {})) {
    for (const text of action.all(attribute)) tokens.push({ key, text });
  }
  return tokens;
}

export function hashTokens(action: Action): Token[] {
  const under = (key: string, texts: readonly string[]): Token[] => texts.map((text) => ({ key, text }));
  const payload = action.payload === undefined ? [] : [action.payload];
  if (action.type === "signature") return [...under("signature", [action.key]), ...under("certificate", payload)];
  const strong = action.all("pkg.content-hash");
  return [...under("content", payload), ...under("hash", payload), ...under("pkg.content-hash", strong)];
}

/** What a listing shows of an action, other than `set`, that a token of this kind found. */
export function matchedValue(action: Action, key: string): string {
  return formatValues(action.all(key)) || formatValues(action.all("fmri")) || action.key;
}

function valueTokens(key: string, value: string): Token[] {
  if (key === "pkg.fmri") return fmriTokens(value);
  if (key !== "info.classification") return value.split(/\s+/).map((text) => ({ key, text, value }));
  // `scheme:Applications/System Utilities` is found by its parts too.
  const [scheme, category = ""] = splitOnce(value, ":");
  const texts = new Set([value, scheme, category, ...category.split("/"), ...category.split(/[\s/]+/)]);
  return [...texts].filter(Boolean).map((text) => ({ key, text, value: category || value }));
}

function fmriTokens(fmri: string): Token[] {
  const { publisher, name, version = "" } = splitFmri(fmri);
  const value = publisher === undefined ? name : `${publisher}/${name}`;
  const tails = value.split("/").map((_, index, parts) => parts.slice(index).join("/"));
  return [...tails, ...version.split(/[,:-]/)].map((text) => ({ key: "pkg.fmri", text, value }));
}

function dependTokens(type: string | undefined, fmri: string): Token[] {
  const texts = new Set([fmri, splitOnce(fmri, "@")[0], splitFmri(fmri).name]);
  return [...texts].map((text) => ({ key: type ?? "", text }));
}

function mediatorKeys(): Record<string, string> {
  const names = ["mediator", "mediator-version", "mediator-implementation", "mediator-priority"];
  return Object.fromEntries(names.map((name) => [name, name]));
}
