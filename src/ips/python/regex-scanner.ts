import { InputError } from "../../base/errors.js";
import { own } from "../collections.js";

const LAST_POINT = 0x10ffff;

/** Tests one code point. */
export type CharacterTest = (point: number) => boolean;

/** As text, since a literal with `\p` would load Unicode's tables at every start. */
const CATEGORIES = {
  d: { ascii: "[0-9]", unicode: "\\p{Nd}" },
  s: { ascii: "[\\t-\\r ]", unicode: "[\\p{White_Space}\\x1c-\\x1f]" },
  w: { ascii: "\\w", unicode: "[\\p{L}\\p{N}_]" },
} as const;
const IDENTIFIER = "^[\\p{XID_Start}_]\\p{XID_Continue}*$";

/** What a letter means behind a backslash, in a pattern and in a replacement alike. */
export const CONTROL_ESCAPES: Readonly<Record<string, string>> = {
  a: "\x07",
  b: "\b",
  f: "\f",
  n: "\n",
  r: "\r",
  t: "\t",
  v: "\v",
};

/** Reads the smallest parts of a Python regular expression: characters, escapes and sets. */
export class RegexScanner {
  #at = 0;

  constructor(readonly source: string) {}

  get atEnd(): boolean {
    return this.#at >= this.source.length;
  }

  sees(text: string): boolean {
    return this.source.startsWith(text, this.#at);
  }

  skip(text: string): boolean {
    const isThere = this.sees(text);
    if (isThere) this.#at += text.length;
    return isThere;
  }

  /** `pattern` is sticky. */
  take(pattern: RegExp): RegExpExecArray | undefined {
    pattern.lastIndex = this.#at;
    const match = pattern.exec(this.source) ?? undefined;
    if (match) this.#at = pattern.lastIndex;
    return match;
  }

  /** The next code point. `missing` says what is wrong if the pattern has ended. */
  point(missing: string): number {
    const point = this.source.codePointAt(this.#at) ?? this.fail(missing);
    this.#at += point > 0xffff ? 2 : 1;
    return point;
  }

  /** What follows a backslash, if it is one of `\d`, `\s`, `\w` and their capitals. */
  category(ascii: boolean): CharacterTest | undefined {
    const letter = this.take(/[dsw]/iy)?.[0];
    return letter === undefined ? undefined : categoryTest(letter, ascii);
  }

  /** The one character that follows a backslash. */
  escaped(): number {
    const octal = this.take(/[0-7]{1,3}/y)?.[0];
    if (octal !== undefined) {
      const point = Number.parseInt(octal, 8);
      return point <= 0xff ? point : this.fail(`\\${octal} is over \\377`);
    }
    const hexadecimal = this.take(/x[\da-fA-F]{2}|u[\da-fA-F]{4}|U[\da-fA-F]{8}/y)?.[0];
    if (hexadecimal !== undefined) {
      const point = Number.parseInt(hexadecimal.slice(1), 16);
      return point <= LAST_POINT ? point : this.fail(`\\${hexadecimal} is no character`);
    }
    if (this.sees("N{")) this.fail("characters cannot be given by name here: write \\uXXXX, or the character itself");
    const point = this.point("it ends in a backslash");
    const letter = String.fromCodePoint(point);
    if (!/[a-zA-Z\d]/.test(letter)) return point;
    return own(CONTROL_ESCAPES, letter)?.charCodeAt(0) ?? this.fail(`\\${letter} is unknown or incomplete`);
  }

  /** What follows `[`. */
  set(ascii: boolean, ignoreCase: boolean): CharacterTest {
    const negated = this.skip("^");
    const categories: CharacterTest[] = [];
    const ranges: { low: number; high: number }[] = [];
    do {
      const low = this.#member(ascii);
      const isRange = !this.sees("-]") && this.skip("-");
      const high = isRange ? this.#member(ascii) : low;
      if (typeof low === "number" && typeof high === "number" && low <= high) ranges.push({ low, high });
      else if (typeof low !== "number" && !isRange) categories.push(low);
      else this.fail("a range in [...] must go from one character up to another");
    } while (!this.skip("]"));
    const inRanges: CharacterTest = (point) => ranges.some(({ low, high }) => low <= point && point <= high);
    const tests = [ignoreCase ? inAnyCase(inRanges, ascii) : inRanges, ...categories];
    return cached((point) => tests.some((test) => test(point)) !== negated);
  }

  fail(reason: string): never {
    const shown = this.source.length > 200 ? `${this.source.slice(0, 200)}...` : this.source;
    throw new InputError("bad-regex", `"${shown}" is not a regular expression: ${reason}`);
  }

  #member(ascii: boolean): number | CharacterTest {
    return this.skip("\\") ? (this.category(ascii) ?? this.escaped()) : this.point("a [ is not closed");
  }
}

/** `\d`, `\s`, `\w` and their capitals, which cover all of Unicode unless `ascii` is set. */
export function categoryTest(letter: string, ascii: boolean): CharacterTest | undefined {
  const name = letter.toLowerCase();
  if (name !== "d" && name !== "s" && name !== "w") return undefined;
  const pattern = new RegExp(ascii ? CATEGORIES[name].ascii : CATEGORIES[name].unicode, "u");
  return (point) => pattern.test(String.fromCodePoint(point)) === (letter === name);
}

/** Whether Python takes it as the name of a group. */
export function isIdentifier(name: string): boolean {
  return new RegExp(IDENTIFIER, "u").test(name);
}

/** Passes a character if any case of it passes `test`. */
function inAnyCase(test: CharacterTest, ascii: boolean): CharacterTest {
  return (point) => {
    const folded = foldCase(point, ascii);
    return test(point) || test(folded) || test(upperCase(folded, ascii));
  };
}

/** The same for all cases of a letter. */
export function foldCase(point: number, ascii: boolean): number {
  if (ascii && point > 0x7f) return point;
  return String.fromCodePoint(upperCase(point, ascii)).toLowerCase().codePointAt(0) ?? point;
}

/** A letter such as ß, whose capital is two letters, stays. */
function upperCase(point: number, ascii: boolean): number {
  if (ascii && point > 0x7f) return point;
  const [capital, second] = String.fromCodePoint(point).toUpperCase();
  return second === undefined ? (capital?.codePointAt(0) ?? point) : point;
}

/** Remembers the answers for ASCII, which nearly all of a manifest is. */
export function cached(test: CharacterTest): CharacterTest {
  const answers: (boolean | undefined)[] = new Array<undefined>(0x80);
  return (point) => (point < 0x80 ? (answers[point] ??= test(point)) : test(point));
}
