import { InputError } from "../../base/errors.js";

const PIECE = /([ \t\r\n]+)|'([^']*)'|"([^"\\]*(?:\\.[^"\\]*)*)"|\\(.)|([^ \t\r\n'"\\]+)|(.)/gs;

/** Splits as Python's `shlex.split` does: a backslash outside quotes is taken away, and nothing is expanded. */
export function splitShellWords(text: string): string[] {
  if (!/['"\\]/.test(text)) return text.match(/[^ \t\r\n]+/g) ?? [];
  const words: string[] = [];
  let word: string | undefined;
  for (const [, space, single, double, escaped, plain, stray] of `${text}\n`.matchAll(PIECE)) {
    if (stray !== undefined) throw new InputError("bad-quoting", `a ${stray} is not closed in: ${text}`);
    if (space === undefined) {
      word = (word ?? "") + (single ?? double?.replace(/\\(["\\])/g, "$1") ?? escaped ?? plain ?? "");
    } else if (word !== undefined) {
      words.push(word);
      word = undefined;
    }
  }
  if (word !== undefined) throw new InputError("bad-quoting", `nothing follows the last backslash in: ${text}`);
  return words;
}

/** Escapes each backslash that `splitShellWords` would take away, unless it escapes a space, a quote or a backslash. */
export function protectBackslashes(text: string): string {
  return text.replace(PIECE, (piece) => (/^\\[^\s'"\\]$/.test(piece) ? `\\${piece}` : piece));
}
