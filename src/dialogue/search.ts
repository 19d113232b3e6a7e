// Finds options of a long list by what the user types. The browser's page runs this too.
import type { Option } from "./view.js";

/** Scripts that put no space between words. */
const UNSPACED = /[\p{Script=Han}\p{Script=Hiragana}\p{Script=Katakana}\p{Script=Thai}]/u;

/** The options in which each word of `text` begins a word, whatever its case or accents. The best match comes first. */
export function searchOptions(options: readonly Option[], text: string): Option[] {
  const wanted = wordsOf(text);
  if (wanted.length === 0) return text.trim() === "" ? [...options] : [];
  return options
    .map((option) => ({ option, rank: rankOf(option, wanted) }))
    .filter(({ rank }) => rank >= 0)
    .sort((a, b) => a.rank - b.rank)
    .map(({ option }) => option);
}

/** Lower is better, and -1 is no match. */
function rankOf({ value, label, names = [], keywords = [] }: Option, wanted: readonly string[]): number {
  const whole = wanted.join(" ");
  const own = [label, ...names].map((name) => wordsOf(name).join(" "));
  const related = keywords.map((keyword) => wordsOf(keyword).join(" "));
  const words = [...wordsOf(value), ...[...own, ...related].flatMap((name) => name.split(" "))];
  const isFound = (part: string): boolean =>
    words.some((word) => (UNSPACED.test(part) ? word.includes(part) : word.startsWith(part)));
  if (!wanted.every(isFound)) return -1;
  return [
    wordsOf(value).join(" ") === whole,
    own.includes(whole),
    related.includes(whole),
    own.some((name) => name.startsWith(whole)),
    wordsOf(value).join(" ").startsWith(whole),
    true,
  ].indexOf(true);
}

/** A plus stays, since it tells GMT+1 from GMT-1. */
function wordsOf(text: string): string[] {
  const folded = text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().replaceAll("ß", "ss");
  return folded.match(/[\p{L}\p{N}+]+/gu) ?? [];
}
