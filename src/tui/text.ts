import { eastAsianWidth } from "get-east-asian-width";
import { printable } from "../base/display.js";
import type { LanguageCode } from "../dialogue/language.js";

export type Style = "plain" | "faint" | "bold" | "focus" | "bar" | "input" | "accent" | "good" | "warning" | "danger";
export type Span = readonly [text: string, style?: Style];
export type Line = readonly Span[];

const SPELLINGS: Readonly<Record<string, string>> = { ä: "ae", ö: "oe", ü: "ue", Ä: "Ae", Ö: "Oe", Ü: "Ue", ß: "ss" };
/** Japanese breaks between any two characters, but starts no line with a stop. */
const UNBREAKABLE = /[\u3000-\u9fff\uff00-\uffef][、。]* *|[^ \u3000-\u9fff\uff00-\uffef]+ *| +/gu;

/** Whatever it holds, the result moves no cursor and changes no mode. */
export function forTerminal(text: string, { unicode, wide }: Abilities): string {
  const safe = printable(text)
    .replaceAll("\t", " ")
    .replace(/\p{Cf}/gu, "");
  if (unicode) return wide ? safe : safe.replace(/[^\0-\u10ff]/gu, (char) => (widthOf(char) === 2 ? "?" : char));
  const spelt = safe.replace(/[äöüÄÖÜß]/g, (char) => SPELLINGS[char] ?? char);
  return spelt
    .normalize("NFKD")
    .replace(/\p{M}/gu, "")
    .replace(/[^\n -~]/gu, "?");
}

/** In cells. */
export function widthOf(text: string): number {
  if (/^[ -~]*$/.test(text)) return text.length;
  return Array.from(text).reduce(
    (sum, char) => sum + (/\p{Mn}|\p{Me}/u.test(char) ? 0 : eastAsianWidth(char.codePointAt(0) ?? 0)),
    0,
  );
}

/** As much of its start as fits. */
export function clip(text: string, width: number): string {
  let used = 0;
  return Array.from(text)
    .filter((char) => (used += widthOf(char)) <= width)
    .join("");
}

/** Exactly `width` cells. */
export function fit(text: string, width: number): string {
  const shown = clip(text, width);
  return shown + " ".repeat(Math.max(0, width - widthOf(shown)));
}

export function wrap(text: string, width: number): string[] {
  return text.split("\n").flatMap((paragraph) => {
    const lines: string[] = [];
    let line = "";
    for (const word of paragraph.match(UNBREAKABLE) ?? []) {
      if (line !== "" && widthOf(line + word.trimEnd()) > width) {
        lines.push(line);
        line = "";
      }
      line += word;
      while (widthOf(line.trimEnd()) > Math.max(width, 2)) {
        const head = clip(line, Math.max(width, 2));
        lines.push(head);
        line = line.slice(head.length);
      }
    }
    return [...lines, line].map((one) => one.trimEnd());
  });
}

export function lengthOf(line: Line): number {
  return line.reduce((sum, [text]) => sum + widthOf(text), 0);
}

/** What a terminal can show. */
export interface Abilities {
  readonly colour: boolean;
  /** Its text is UTF-8. Otherwise it is sent only ASCII. */
  readonly unicode: boolean;
  /** It has glyphs for lines and blocks. */
  readonly drawing: boolean;
  /** It has those of East Asia, two cells wide. */
  readonly wide: boolean;
}

export function abilitiesOf({ TERM = "unknown", NO_COLOR, LC_ALL, LC_CTYPE, LANG }: NodeJS.ProcessEnv): Abilities {
  const isDec = /^vt\d/.test(TERM);
  const unicode = /utf-?8/i.test(LC_ALL || LC_CTYPE || LANG || "C");
  return {
    colour: !isDec && !NO_COLOR,
    unicode,
    drawing: unicode && !isDec,
    wide: unicode && !isDec && !/^linux|[.-]linux/.test(TERM),
  };
}

/** German can be spelt in ASCII. */
export function canShow({ wide }: Abilities, language: LanguageCode): boolean {
  return language !== "ja" || wide;
}
