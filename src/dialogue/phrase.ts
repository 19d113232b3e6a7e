// The planner's errors and warnings. Commands print them in English, and the installers translate them.
import type { ErrorCode } from "../base/error-codes.js";
import { GharialError, InputError, type Place } from "../base/errors.js";
import type { Logger, Phrase as AnyPhrase, PhraseValue } from "../base/log.js";
import { Language, type LanguageCode } from "./language.js";
import { de } from "./phrases/de.js";
import { en, type PhraseKey } from "./phrases/en.js";
import { ja } from "./phrases/ja.js";

export type Phrase = AnyPhrase<PhraseKey>;

export interface PhrasedDetails {
  readonly hint?: Phrase;
  readonly place?: Place;
  /** A tool's own words, which are never translated. */
  readonly cause?: unknown;
}

const languages: Partial<Record<LanguageCode, Language<PhraseKey>>> = {};

export function phrase(key: PhraseKey, values: Phrase["values"] = {}): Phrase {
  return { key, values };
}

export function isPhrase(candidate: AnyPhrase): candidate is Phrase {
  return candidate.key in en;
}

export function render({ key, values }: Phrase, code: LanguageCode = "en"): string {
  const language = (languages[code] ??= new Language(code, { en, de, ja }));
  const word = (value: PhraseValue<PhraseKey>): string | number => {
    if (typeof value !== "object") return value;
    return "bytes" in value ? language.size(value.bytes) : render(value, code);
  };
  const entries = Object.entries(values).map(([name, value]) => [name, word(value)] as const);
  return language.say(key, entries.length > 0 ? Object.fromEntries(entries) : undefined);
}

/** Joins phrases, each on a line of its own. */
export function linesOf(first: Phrase, others: readonly Phrase[]): Phrase {
  return others.reduce((above, below) => phrase("lines", { above, below }), first);
}

export function warn(log: Logger | undefined, warning: Phrase): void {
  log?.log("warning", render(warning), warning);
}

export class PhrasedError extends GharialError {
  readonly hintPhrase: Phrase | undefined;

  constructor(
    code: ErrorCode,
    readonly phrase: Phrase,
    { hint, ...details }: PhrasedDetails = {},
  ) {
    super(code, render(phrase), { ...details, hint: hint && render(hint) });
    this.hintPhrase = hint;
  }
}

/** A mistake at a place in a manifest. */
export class PhrasedProblem extends InputError {
  readonly hintPhrase: Phrase | undefined;

  constructor(
    place: Place,
    readonly phrase: Phrase,
    { hint, cause }: Omit<PhrasedDetails, "place"> = {},
  ) {
    super("invalid-value", render(phrase), { place, cause, hint: hint && render(hint) });
    this.hintPhrase = hint;
  }
}
