// What countries and languages are called, from the Unicode data that Node carries.
import type { LanguageCode } from "../../dialogue/language.js";

/** What people call a country, where Unicode's name is another. */
const COMMON_NAMES: Readonly<Partial<Record<string, readonly string[]>>> = {
  AE: ["UAE"],
  AT: ["Austrian"],
  BE: ["Belgian"],
  BR: ["Brazilian"],
  CA: ["Canadian"],
  CH: ["Swiss"],
  CZ: ["Czech Republic"],
  GB: ["UK", "Great Britain", "Britain", "British", "England", "Scotland", "Wales", "Großbritannien"],
  KR: ["Korea"],
  NL: ["Holland"],
  TR: ["Turkey"],
  US: ["USA", "United States of America", "American"],
};

const displayNames = new Map<string, Intl.DisplayNames>();

export function nameOf(type: "region" | "language", code: string, language: string): string | undefined {
  const key = `${type} ${language}`;
  const names =
    displayNames.get(key) ?? new Intl.DisplayNames(language, { type, fallback: "none", languageDisplay: "standard" });
  displayNames.set(key, names);
  return names.of(code);
}

/** In the installer's language, in English, and in the country's own language. */
export function countryNames(country: string, shown: LanguageCode): string[] {
  const names = [shown, "en", mainLanguageOf(country)].map((language) => nameOf("region", country, language));
  return distinct([...names, ...(COMMON_NAMES[country] ?? [])]);
}

/** In the installer's language, in English, and in the language itself. */
export function languageNames(language: string, shown: LanguageCode): string[] {
  return distinct([shown, "en", language].map((one) => nameOf("language", language, one)));
}

export function mainLanguageOf(country: string): string {
  return new Intl.Locale(`und-${country}`).maximize().language;
}

export function mainCountryOf(language: string): string | undefined {
  return new Intl.Locale(language).maximize().region;
}

function distinct(names: readonly (string | undefined)[]): string[] {
  return [...new Set(names.filter((name) => name !== undefined))];
}
