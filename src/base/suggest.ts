import { distance } from "fastest-levenshtein";

const LONGEST_WORD = 100;

/** The known name that `word` is most likely a misspelling of, if any is close. */
export function nearest(word: string, known: Iterable<string>): string | undefined {
  if (word.length > LONGEST_WORD) return undefined;
  const wanted = word.toLowerCase();
  let best: string | undefined;
  // A short word with most of its letters changed is another word.
  let least = Math.min(Math.max(2, Math.floor(word.length / 3)) + 1, Math.max(1, word.length - 1));
  for (const name of known) {
    if (Math.abs(name.length - word.length) >= least) continue;
    const edits = editsBetween(wanted, name.toLowerCase());
    if (edits >= least) continue;
    best = name;
    least = edits;
  }
  return best;
}

/** Stricter than `nearest`, for names among which many are alike: Munich is no misspelling of Zurich. */
export function isSlip(word: string, name: string): boolean {
  const allowed = word.length >= 10 ? 2 : 1;
  if (word.length < 4 || Math.abs(word.length - name.length) > allowed) return word === name;
  return editsBetween(word, name) <= allowed;
}

/** A word of the user's, short enough to quote in an error. */
export function abridge(word: string): string {
  return word.length > LONGEST_WORD ? `${word.slice(0, LONGEST_WORD)}...` : word;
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
