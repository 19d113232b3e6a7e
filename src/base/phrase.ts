/**
 * A message as plain data, which an installer can show in the user's language. `dialogue/phrase.ts` has the keys and
 * the words. Its values hold no secret, since a log masks only text.
 */
export interface Phrase<Key extends string = string> {
  readonly key: Key;
  readonly values: Readonly<Record<string, PhraseValue<Key>>>;
}

/** A size is written in the language's own form. */
export type PhraseValue<Key extends string = string> = string | number | { readonly bytes: number } | Phrase<Key>;
