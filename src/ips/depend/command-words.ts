// The words of a command line, as systemd and `env -S` read them. Quotes may open anywhere in a word.
const WORD = /(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|\\.|[^\s"'\\])+/g;
const QUOTED_OR_BARE = /"((?:\\.|[^"\\])*)"|'((?:\\.|[^'\\])*)'|((?:\\.|[^"'\\])+)/g;
const ESCAPE = /\\(?:x([\da-f]{2})|([0-3][0-7]{2})|(.))/gi;
const LETTERS: Readonly<Record<string, string>> = { s: " ", t: "\t", n: "\n" };

/** They keep their quotes and backslashes. */
export function wordsIn(line: string): string[] {
  return line.match(WORD) ?? [];
}

export function hasOpenQuote(line: string): boolean {
  return /["']/.test(line.replace(WORD, ""));
}

export function unquote(word: string): string {
  const pieces = [...word.matchAll(QUOTED_OR_BARE)].map(([, double, single, bare]) => double ?? single ?? bare);
  return pieces.join("").replace(ESCAPE, (_, hex?: string, octal?: string, letter: string = "") => {
    if (hex !== undefined) return String.fromCharCode(Number.parseInt(hex, 16));
    if (octal !== undefined) return String.fromCharCode(Number.parseInt(octal, 8));
    return LETTERS[letter] ?? letter;
  });
}
