// Reads manifests of any size into little memory. The results are those of `manifest.ts`.
import { isUtf8 } from "node:buffer";
import { InputError } from "../../base/errors.js";
import { keepHeapSmall } from "../../base/heap.js";
import { KiB, MiB } from "../../base/size.js";
import { decodeText } from "../../base/text.js";
import { Action, type AttributeValue, addAttribute, parseAction } from "./action.js";
import { decodeManifest, type PlacedAction, parsePlaced } from "./manifest.js";

const NEWLINE = 0x0a;
const PATH = " path=";
const LONGEST_PLAIN_LINE = 8192;
const SLAB_SIZE = 256 * KiB;
/** Manifests of this size describe some 15,000 files or more. */
const MANY_BYTES = 5 * MiB;
const PATH_TYPES = ["file", "dir", "link", "hardlink"] as const;
/** Nearly every line of a large manifest has this form: printable ASCII without quotes or backslashes. */
const PLAIN_LINE = /^(?:file( [!#-&(-<>-[\]-~]+)|dir|link|hardlink)(?: [!#-&(-<>-[\]-~]+=[!#-&(-[\]-~]+)+$/;

let bytesRead = 0;

/** An action is asked several things in a row, so the line that was decoded last is kept. */
let decoded: { readonly of: LineAttributes; readonly line: string } | undefined;

/** A manifest as a repository or an image stores it. The actions keep `bytes`, which must not change. */
export function readActions(bytes: Buffer, file: string): Action[] {
  return read(bytes, file, (action) => action);
}

export function readPlacedActions(bytes: Buffer, file: string): PlacedAction[] {
  return read(bytes, file, (action, line) => ({ action, place: { file, line } }));
}

/** A manifest that a person wrote, in whatever encoding their editor chose. */
export function decodeActions(bytes: Buffer, file: string): PlacedAction[] {
  // What needs no decoding is not copied: a zero byte is the sign of UTF-16, and a first byte past ASCII that of a mark.
  if (isUtf8(bytes) && !bytes.includes(0) && !bytes.includes("\r") && (bytes[0] ?? 0) < 0x80)
    return readPlacedActions(bytes, file);
  const { text, lossy } = decodeText(bytes);
  return lossy ? decodeManifest(bytes, file) : readPlacedActions(Buffer.from(text), file);
}

/** Makes actions that a program has built as small as those that are read. */
export class Compactor {
  #slab = Buffer.alloc(0);
  #used = 0;

  compact(action: Action): Action {
    const line = action.toString();
    if (line.length > LONGEST_PLAIN_LINE) return action;
    if (this.#used + line.length > this.#slab.length) {
      this.#slab = Buffer.allocUnsafeSlow(SLAB_SIZE);
      this.#used = 0;
      noteBytesRead(SLAB_SIZE);
    }
    this.#slab.write(line, this.#used, "latin1");
    const compact = plainAction(line, this.#slab, this.#used);
    if (compact) this.#used += line.length;
    return compact ?? action;
  }
}

function noteBytesRead(count: number): void {
  bytesRead += count;
  if (bytesRead > MANY_BYTES) keepHeapSmall();
}

/** Continued lines and mistakes are left to the full parser. */
function read<T>(bytes: Buffer, file: string, wrap: (action: Action, line: number) => T): T[] {
  noteBytesRead(bytes.length);
  try {
    if (!bytes.includes("\\\n") && bytes.at(-1) !== 0x5c) return readLines(bytes, wrap);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
  }
  return parsePlaced(bytes.toString(), file).map(({ action, place }) => wrap(action, place?.line ?? 0));
}

function readLines<T>(bytes: Buffer, wrap: (action: Action, line: number) => T): T[] {
  const items: T[] = [];
  for (let start = 0, number = 1; start < bytes.length; number++) {
    const found = bytes.indexOf(NEWLINE, start);
    const end = found < 0 ? bytes.length : found;
    const line = bytes.toString("utf8", start, end);
    const action = plainAction(line, bytes, start) ?? otherAction(line.trimStart());
    if (action) items.push(wrap(action, number));
    start = end + 1;
  }
  return items;
}

function plainAction(line: string, bytes: Buffer, start: number): Action | undefined {
  const match = line.length <= LONGEST_PLAIN_LINE ? PLAIN_LINE.exec(line) : null;
  const type = PATH_TYPES.find((name) => line.startsWith(name));
  const pathAt = line.indexOf(PATH) + PATH.length;
  if (!match || !type || pathAt < PATH.length) return undefined;
  if (line[pathAt] === "/" || line.includes(PATH, pathAt) || line.includes(" hash=")) return undefined;
  // From the bytes, since a part of `line` would keep all of it in memory.
  const wordAt = (from: number): string => {
    const to = line.indexOf(" ", from);
    return bytes.toString("latin1", start + from, start + (to < 0 ? line.length : to));
  };
  const payload = match[1] === undefined ? undefined : wordAt(type.length + 1);
  const path = wordAt(pathAt);
  return new Action(
    type,
    new LineAttributes(bytes, start, start + line.length, path),
    payload === path ? path : payload,
  );
}

function otherAction(line: string): Action | undefined {
  return line === "" || line.startsWith("#") ? undefined : parseAction(line);
}

/**
 * The attributes of an action, read from its manifest's bytes whenever they are asked for. A Map with its strings takes
 * 1 KB for each file of a package, and this a tenth of that. The line must be plain: single spaces, and no quotes.
 */
class LineAttributes implements ReadonlyMap<string, AttributeValue> {
  constructor(
    private readonly bytes: Buffer,
    private readonly start: number,
    private readonly end: number,
    private readonly path: string,
  ) {}

  get(name: string): AttributeValue | undefined {
    if (name === "path") return this.path;
    const line = this.line();
    let found: AttributeValue | undefined;
    for (let at = line.indexOf(name); at > 0; at = line.indexOf(name, at + 1)) {
      const from = at + name.length + 1;
      if (line[at - 1] !== " " || line[from - 1] !== "=") continue;
      const to = line.indexOf(" ", from);
      const value = line.slice(from, to < 0 ? undefined : to);
      if (found === undefined) found = value;
      else found = typeof found === "string" ? [found, value] : [...found, value];
    }
    return found !== undefined && /[ =]/.test(name) ? undefined : found;
  }

  has(name: string): boolean {
    return this.get(name) !== undefined;
  }

  get size(): number {
    return this.toMap().size;
  }

  keys(): MapIterator<string> {
    const line = this.line();
    const names: string[] = [];
    for (let at = line.indexOf("="); at > 0; ) {
      const name = line.slice(line.lastIndexOf(" ", at) + 1, at);
      if (!names.includes(name)) names.push(name);
      const next = line.indexOf(" ", at);
      at = next < 0 ? next : line.indexOf("=", next);
    }
    return names.values();
  }

  values(): MapIterator<AttributeValue> {
    return this.toMap().values();
  }

  entries(): MapIterator<[string, AttributeValue]> {
    return this.toMap().entries();
  }

  [Symbol.iterator](): MapIterator<[string, AttributeValue]> {
    return this.entries();
  }

  forEach(visit: (value: AttributeValue, name: string, map: ReadonlyMap<string, AttributeValue>) => void): void {
    for (const [name, value] of this) visit(value, name, this);
  }

  // Not `#` methods, which would add a field to each of very many objects.
  private line(): string {
    if (decoded?.of !== this) decoded = { of: this, line: this.bytes.toString("utf8", this.start, this.end) };
    return decoded.line;
  }

  private toMap(): Map<string, AttributeValue> {
    const attributes = new Map<string, AttributeValue>();
    for (const word of this.line().split(" ")) {
      const at = word.indexOf("=");
      if (at > 0) addAttribute(attributes, word.slice(0, at), word.slice(at + 1));
    }
    return attributes;
  }
}
