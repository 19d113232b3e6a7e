// Most patterns of real rules are as simple as `usr/lib/.*\.so$`. On ASCII text such a pattern means the same to
// JavaScript as to Python, and its worst case can be known beforehand. JavaScript's own engine may then run it.

const LITERAL = String.raw`(?:[^\\.()[\]{}|*+?^$]|\\\W)`;
const SET = String.raw`\[(?!\^?\])(?:[^\\[\]]|\\\W)+\]`;
const CHARACTER = String.raw`(?:${LITERAL}|${SET}|\.|\\[dDwWsS])`;
const QUANTIFIER = String.raw`(?:[*+?]|\{\d{1,3}(?:,\d{0,3})?\})\??`;
const GROUP_START = String.raw`\((?:\?[:=!])?`;
const GROUP_END = String.raw`\)(?:\?|\{0,1\})?`;
/** No group may repeat: that is what makes time explode, and what the languages differ on. */
const TOKEN = new RegExp(
  `(${LITERAL}+)(?![*+?{])|(${CHARACTER})(${QUANTIFIER})?|${GROUP_START}|${GROUP_END}|[|^$]`,
  "y",
);
const PRINTABLE_ASCII = /^[ -~]*$/;
/** What JavaScript may spend on one value, since it cannot be stopped: some milliseconds. */
const MOST_STEPS = 20_000_000;

interface Shape {
  /** The longest literal text outside any group, with its escapes. */
  required: string;
  /** How many parts have as many ways to match as the text has characters. */
  repeats: number;
  /** How many parts have two ways. */
  forks: number;
}

export class PlainRegex {
  private constructor(
    private readonly regex: RegExp,
    /** A text that every match holds. */
    readonly required: string,
    private readonly longestText: number,
  ) {}

  /** Nothing if the pattern is not plain, or is wrong. */
  static of(source: string): PlainRegex | undefined {
    const shape = PRINTABLE_ASCII.test(source) ? shapeOf(source) : undefined;
    const regex = shape && compile(source);
    if (!shape || !regex) return undefined;
    const ways = MOST_STEPS / (source.length + 1) / 2 ** shape.forks;
    const longestText = ways ** (1 / Math.max(shape.repeats, 1)) - 1;
    return new PlainRegex(regex, shape.required.replace(/\\(.)/g, "$1"), longestText);
  }

  /** Whether `match` would be quick, and give Python's answer. */
  suits(text: string): boolean {
    return text.length <= this.longestText && PRINTABLE_ASCII.test(text);
  }

  /** Anchored at the start. */
  match(text: string): RegExpExecArray | undefined {
    this.regex.lastIndex = 0;
    return this.regex.exec(text) ?? undefined;
  }
}

function shapeOf(source: string): Shape | undefined {
  const shape: Shape = { required: "", repeats: 0, forks: 0 };
  /** For each open group, whether it might match no text. JavaScript passes over an optional group that does. */
  const mayBeEmpty: boolean[] = [];
  let startsBranch = false;
  let isChoice = false;
  for (TOKEN.lastIndex = 0; TOKEN.lastIndex < source.length; ) {
    const match = TOKEN.exec(source);
    if (!match) return undefined;
    const { 0: token, 1: literal, 2: character, 3: quantifier = "" } = match;
    const depth = mayBeEmpty.length;
    const takesText = literal !== undefined || (character !== undefined && /^(\+|$)/.test(quantifier));
    if (startsBranch && !takesText && depth > 0) mayBeEmpty[depth - 1] = true;
    startsBranch = token === "|" || token.startsWith("(");
    if (depth === 0 && literal !== undefined && literal.length > shape.required.length) shape.required = literal;
    if (depth === 0 && token === "|") isChoice = true;
    if (token.startsWith("(")) mayBeEmpty.push(token === "(?=" || token === "(?!");
    const isOptionalGroup = token.startsWith(")") && token !== ")";
    if (token.startsWith(")") && mayBeEmpty.pop() && isOptionalGroup) return undefined;
    if (token === "|" || isOptionalGroup || quantifier.startsWith("?")) shape.forks++;
    else if (quantifier !== "") shape.repeats++;
  }
  return isChoice ? { ...shape, required: "" } : shape;
}

function compile(source: string): RegExp | undefined {
  try {
    return new RegExp(source, "y");
  } catch {
    return undefined;
  }
}
