import { LIMITS } from "../limits.js";
import { type CharacterTest, cached, categoryTest, foldCase, isIdentifier, RegexScanner } from "./regex-scanner.js";

const NEWLINE = 0x0a;
const NOTHING: RegexNode = { kind: "sequence", items: [] };
const MOST_REPEATS = 2 ** 32 - 2;

/** Tests a place between two characters. */
export type PositionTest = (text: string, at: number) => boolean;

export type Greed = "greedy" | "lazy" | "possessive";

/** A parsed regular expression. Flags are already applied to it. */
export type RegexNode =
  | { readonly kind: "character"; readonly test: CharacterTest; readonly literal?: string }
  | { readonly kind: "position"; readonly test: PositionTest }
  | { readonly kind: "sequence" | "choice"; readonly items: readonly RegexNode[] }
  | { readonly kind: "capture"; readonly group: number; readonly body: RegexNode }
  | { readonly kind: "atomic"; readonly body: RegexNode }
  | { readonly kind: "look"; readonly back: number; readonly negated: boolean; readonly body: RegexNode }
  | { readonly kind: "reference"; readonly group: number; readonly fold?: ((point: number) => number) | undefined }
  | { readonly kind: "condition"; readonly group: number; readonly yes: RegexNode; readonly no: RegexNode }
  | Repeat;

export interface Repeat {
  readonly kind: "repeat";
  readonly min: number;
  readonly max: number;
  readonly greed: Greed;
  readonly body: RegexNode;
}

export interface RegexTree {
  readonly root: RegexNode;
  readonly groupCount: number;
  readonly groupNames: ReadonlyMap<string, number>;
}

const atStart: PositionTest = (_, at) => at === 0;
const atEnd: PositionTest = (text, at) => at === text.length;
const atLineStart: PositionTest = (text, at) => at === 0 || text[at - 1] === "\n";
const atLineEnd: PositionTest = (text, at) => at === text.length || text[at] === "\n";
const atLastLineEnd: PositionTest = (text, at) => at >= text.length - 1 && atLineEnd(text, at);

/** Reads the syntax of Python 3.11's `re` module. */
export function parseRegex(source: string): RegexTree {
  return new RegexParser(source).parse();
}

class RegexParser {
  readonly #scanner: RegexScanner;
  readonly #groupNames = new Map<string, number>();
  /** Of the groups that are closed. */
  readonly #groupWidths = new Map<number, number>();
  #groupCount = 0;
  #highestCondition = 0;
  #depth = 0;
  /** The letters of the flags in force. */
  #flags = "";

  constructor(source: string) {
    this.#scanner = new RegexScanner(source);
  }

  parse(): RegexTree {
    for (let flags = this.#globalFlags(); flags !== undefined; flags = this.#globalFlags()) this.#setFlags(flags, "");
    const root = this.#choice();
    if (!this.#scanner.atEnd) this.#scanner.fail("a ) closes nothing");
    if (this.#highestCondition > this.#groupCount) this.#scanner.fail(`it has no group ${this.#highestCondition}`);
    return { root, groupCount: this.#groupCount, groupNames: this.#groupNames };
  }

  #globalFlags(): string | undefined {
    this.#skipComments();
    return this.#scanner.take(/\(\?([aimsux]+)\)/y)?.[1];
  }

  #setFlags(on: string, off: string): void {
    if (on.includes("a") && on.includes("u")) this.#scanner.fail("the flags a and u exclude each other");
    if (off !== "" && new RegExp(`[${off}]`).test(on)) this.#scanner.fail("a flag is turned both on and off");
    const cleared = on.includes("u") ? `${off}a` : off;
    this.#flags = this.#flags.replace(/./g, (flag) => (cleared.includes(flag) ? "" : flag)) + on;
  }

  #has(flag: "a" | "i" | "m" | "s" | "x"): boolean {
    return this.#flags.includes(flag);
  }

  #skipComments(): void {
    const comment = this.#has("x") ? /[\t-\r ]+|#[^\n]*|\(\?#(?:[^\\)]|\\.)*\)/sy : /\(\?#(?:[^\\)]|\\.)*\)/sy;
    while (this.#scanner.take(comment));
  }

  #choice(): RegexNode {
    const first = this.#sequence();
    const items = [first];
    while (this.#scanner.skip("|")) items.push(this.#sequence());
    return items.length > 1 ? { kind: "choice", items } : first;
  }

  #sequence(): RegexNode {
    const scanner = this.#scanner;
    const items: RegexNode[] = [];
    while (this.#hasItem()) {
      const quantifier = this.#quantifier();
      if (!quantifier) {
        items.push(this.#atom());
        continue;
      }
      const body = items.pop();
      if (!body || body.kind === "position") return scanner.fail("a *, +, ? or {} has nothing to repeat");
      if (body.kind === "repeat") scanner.fail("one *, +, ? or {} follows another");
      items.push({ kind: "repeat", body, ...quantifier });
    }
    return { kind: "sequence", items };
  }

  /** Whether the sequence goes on, behind any comments. */
  #hasItem(): boolean {
    this.#skipComments();
    return !this.#scanner.atEnd && !this.#scanner.sees("|") && !this.#scanner.sees(")");
  }

  #quantifier(): Pick<Repeat, "min" | "max" | "greed"> | undefined {
    const [, sign, exactly, least, most, mode] =
      this.#scanner.take(/(?:([*+?])|\{(\d+)\}|\{(\d*),(\d*)\})([?+]?)/y) ?? [];
    if (mode === undefined) return undefined;
    const min = sign === "+" ? 1 : Number(exactly ?? least ?? 0);
    const max = sign === "?" ? 1 : Number(exactly ?? (most || Infinity));
    if (min > max) this.#scanner.fail(`{${min},${max}} has its larger number first`);
    if ((max === Infinity ? min : max) > MOST_REPEATS) this.#scanner.fail("a number in {} is too large");
    if (mode === "") return { min, max, greed: "greedy" };
    return { min, max, greed: mode === "?" ? "lazy" : "possessive" };
  }

  #atom(): RegexNode {
    const scanner = this.#scanner;
    if (scanner.skip("(")) return this.#group();
    if (scanner.skip("\\")) return this.#escape();
    if (scanner.skip("[")) return { kind: "character", test: scanner.set(this.#has("a"), this.#has("i")) };
    if (scanner.skip("^")) return { kind: "position", test: this.#has("m") ? atLineStart : atStart };
    if (scanner.skip("$")) return { kind: "position", test: this.#has("m") ? atLineEnd : atLastLineEnd };
    if (scanner.skip(".")) return { kind: "character", test: this.#has("s") ? () => true : isNotNewline };
    return this.#literal(scanner.point("it ends too soon"));
  }

  #literal(wanted: number): RegexNode {
    if (!this.#has("i")) {
      return { kind: "character", test: (point) => point === wanted, literal: String.fromCodePoint(wanted) };
    }
    const ascii = this.#has("a");
    const folded = foldCase(wanted, ascii);
    return { kind: "character", test: cached((point) => foldCase(point, ascii) === folded) };
  }

  #escape(): RegexNode {
    const scanner = this.#scanner;
    if (scanner.skip("A")) return { kind: "position", test: atStart };
    if (scanner.skip("Z")) return { kind: "position", test: atEnd };
    const boundary = scanner.take(/b/iy)?.[0];
    if (boundary !== undefined) return { kind: "position", test: wordBoundary(boundary === "b", this.#has("a")) };
    const category = scanner.category(this.#has("a"));
    if (category) return { kind: "character", test: cached(category) };
    // Three octal digits are a character, and fewer are a group's number.
    const group = scanner.take(/(?![0-7]{3})[1-9]\d?/y)?.[0];
    return group === undefined ? this.#literal(scanner.escaped()) : this.#reference(Number(group));
  }

  #reference(group: number): RegexNode {
    if (!this.#groupWidths.has(group))
      this.#scanner.fail(`it refers to group ${group} before any such group has ended`);
    const ascii = this.#has("a");
    return { kind: "reference", group, fold: this.#has("i") ? (point) => foldCase(point, ascii) : undefined };
  }

  #group(): RegexNode {
    if (++this.#depth > LIMITS.regexDepth) this.#scanner.fail(`groups are nested over ${LIMITS.regexDepth} deep`);
    const outerFlags = this.#flags;
    const node = this.#scanner.skip("?") ? this.#extension() : this.#capture();
    if (!this.#scanner.skip(")")) this.#scanner.fail("a ( is not closed");
    this.#flags = outerFlags;
    this.#depth--;
    return node;
  }

  #capture(name?: string): RegexNode {
    const group = ++this.#groupCount;
    if (name !== undefined) {
      if (!isIdentifier(name) || this.#groupNames.has(name)) this.#scanner.fail(`"${name}" cannot name this group`);
      this.#groupNames.set(name, group);
    }
    const body = this.#choice();
    this.#groupWidths.set(group, widthOf(body, this.#groupWidths));
    return { kind: "capture", group, body };
  }

  /** What follows `(?`. */
  #extension(): RegexNode {
    const scanner = this.#scanner;
    const name = scanner.take(/P<([^>]*)>/y)?.[1];
    if (name !== undefined) return this.#capture(name);
    const referred = scanner.take(/P=([^)]*)/y)?.[1];
    if (referred !== undefined) return this.#reference(this.#groupNamed(referred));
    const look = scanner.take(/<?[=!]/y)?.[0];
    if (look !== undefined) return this.#look(look.startsWith("<"), look.endsWith("!"));
    const condition = scanner.take(/\(([^)]*)\)/y)?.[1];
    if (condition !== undefined) return this.#condition(condition);
    if (scanner.skip(">")) return { kind: "atomic", body: this.#choice() };
    if (scanner.take(/[aimsux]+\)/y)) scanner.fail("flags such as (?i) must come first");
    const [, on, off = ""] = scanner.take(/([aimsux]*)(?:-([imsx]+))?:/y) ?? [];
    if (on === undefined) return scanner.fail("Python knows no group that starts like this one with (?");
    this.#setFlags(on, off);
    return this.#choice();
  }

  #look(isBehind: boolean, negated: boolean): RegexNode {
    const body = this.#choice();
    const back = isBehind ? widthOf(body, this.#groupWidths) : 0;
    if (Number.isNaN(back)) this.#scanner.fail("what (?<= or (?<! looks for must have a fixed length");
    return { kind: "look", back, negated, body };
  }

  #condition(name: string): RegexNode {
    const group = /^0*[1-9]\d*$/.test(name) ? Number(name) : this.#groupNamed(name);
    this.#highestCondition = Math.max(this.#highestCondition, group);
    const yes = this.#sequence();
    const no = this.#scanner.skip("|") ? this.#sequence() : NOTHING;
    if (this.#scanner.sees("|")) this.#scanner.fail("a condition has more than two branches");
    return { kind: "condition", group, yes, no };
  }

  #groupNamed(name: string): number {
    return this.#groupNames.get(name) ?? this.#scanner.fail(`it has no group named "${name}"`);
  }
}

function isNotNewline(point: number): boolean {
  return point !== NEWLINE;
}

/** Neither `\b` nor `\B` matches in an empty text. */
function wordBoundary(wanted: boolean, ascii: boolean): PositionTest {
  const test = categoryTest("w", ascii);
  const isWord = (point: number | undefined): boolean => point !== undefined && test?.(point) === true;
  return (text, at) => {
    const pair = text.codePointAt(at - 2) ?? 0;
    const before = pair > 0xffff ? pair : text.codePointAt(at - 1);
    return text !== "" && (isWord(before) !== isWord(text.codePointAt(at))) === wanted;
  };
}

/** How many characters a node matches, or `NaN` if that varies. `groups` has the widths of the groups so far. */
function widthOf(node: RegexNode, groups: ReadonlyMap<number, number>): number {
  const same = (nodes: readonly RegexNode[]): number =>
    nodes.map((one) => widthOf(one, groups)).reduce((a, b) => (a === b ? a : Number.NaN));
  switch (node.kind) {
    case "character":
      return 1;
    case "position":
    case "look":
      return 0;
    case "sequence":
      return node.items.reduce((sum, item) => sum + widthOf(item, groups), 0);
    case "choice":
      return same(node.items);
    case "condition":
      return same([node.yes, node.no]);
    case "capture":
    case "atomic":
      return widthOf(node.body, groups);
    case "reference":
      return groups.get(node.group) ?? Number.NaN;
    case "repeat": {
      const each = node.max === 0 ? 0 : widthOf(node.body, groups);
      return node.min === node.max || each === 0 ? node.min * each : Number.NaN;
    }
  }
}

/** The longest text that every match must hold. Looking for it first rules out most values at little cost. */
export function requiredText(root: RegexNode): string {
  let longest = "";
  let run = "";
  const visit = (node: RegexNode): void => {
    if (node.kind === "sequence") node.items.forEach(visit);
    else if (node.kind === "capture") visit(node.body);
    else run = node.kind === "character" && node.literal !== undefined ? run + node.literal : "";
    if (run.length > longest.length) longest = run;
  };
  visit(root);
  return longest;
}
