import { distance } from "fastest-levenshtein";

const LONGEST_WORD = 100;

/** The known name that `word` is most likely a misspelling of, if any is close. */
export function nearest(word: string, known: Iterable<string>): string | undefined {
  if (word.length > LONGEST_WORD) return undefined;
  const wanted = word.toLowerCase();
  let best: string | undefined;
  let least = Math.max(2, Math.floor(word.length / 3)) + 1;
  for (const name of known) {
    if (Math.abs(name.length - word.length) >= least) continue;
    const edits = editsBetween(wanted, name.toLowerCase());
    if (edits < least) [best, least] = [name, edits];
  }
  return best;
}

/** Swapped letters are the commonest slip, so they count for less than two edits. */
function editsBetween(a: string, b: string): number {
  const edits = distance(a, b);
  const letters = (text: string): string => Array.from(text).sort().join("");
  return edits === 2 && a.length === b.length && letters(a) === letters(b) ? 0.9 : edits;
}

/** A hint for an error about `word`. */
export function didYouMean(word: string, known: Iterable<string>): string | undefined {
  const name = nearest(word, known);
  return name === undefined ? undefined : `Did you mean "${name}"?`;
}
