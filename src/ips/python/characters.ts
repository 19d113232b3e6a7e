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
export function inAnyCase(test: CharacterTest, ascii: boolean): CharacterTest {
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
