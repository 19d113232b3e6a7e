// The keyboards, locales and time zones on offer, with the names by which a search finds them.
import { splitFields } from "../../base/parse.js";
import type { LanguageCode } from "../../dialogue/language.js";
import type { Option } from "../../dialogue/view.js";
import { KEYBOARD_LAYOUTS } from "../../manifest/names/keymaps.js";
import { LOCALES } from "../../manifest/names/locales.js";
import { TIME_ZONES } from "../../manifest/names/time-zones.js";
import { CITIES, MAIN_ZONES } from "./cities.js";

/** Layouts are named after countries, but for these. */
const LAYOUT_LANGUAGES: Readonly<Record<string, string>> = { ara: "ar", epo: "eo", latam: "es-419", mao: "mi" };
/** The layout that a language's name means, where that is not the one of the country with most speakers. */
const USUAL_LAYOUTS: Readonly<Record<string, string>> = { ar: "ara", es: "es", pt: "pt" };
/** Languages that a layout serves, besides its country's main one. */
const FURTHER_LANGUAGES: Readonly<Partial<Record<string, readonly string[]>>> = {
  be: ["fr"],
  ca: ["fr"],
  ch: ["fr", "it"],
  es: ["ca"],
  in: ["bn", "ta", "te"],
  latam: ["es"],
  no: ["no"],
};
/** Countries whose keyboards have the layout of another name. */
const FURTHER_COUNTRIES: Readonly<Partial<Record<string, readonly string[]>>> = {
  ara: ["SA", "AE", "JO", "LB", "KW", "QA"],
  latam: ["MX", "AR", "CO", "CL", "PE", "VE", "EC", "BO", "UY", "PY", "GT", "CR"],
  us: ["SG"],
};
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

export const listKeyboards = oncePerLanguage((code) =>
  sorted(
    KEYBOARD_LAYOUTS.map((layout) => keyboard(layout, code)),
    code,
  ),
);

/** The locales in UTF-8. A locale with no encoding in its name is in UTF-8, unless `NAME.UTF-8` exists too. */
export const listLocales = oncePerLanguage((code) => {
  const isUtf8 = (name: string): boolean =>
    /^[a-z]{2,3}_[A-Z]{2}(\.UTF-8)?$/.test(name) && !LOCALES.has(`${name}.UTF-8`);
  const named = [...LOCALES].filter(isUtf8).map((value) => locale(value, code));
  return sorted([{ value: "C.UTF-8", label: "C.UTF-8" }, ...named], code);
});

const timeZones = oncePerLanguage((code) => {
  const countries = countriesOfZones();
  return [...TIME_ZONES].sort().map((value) => {
    const label = value.replaceAll("_", " ");
    const country = countries.get(value);
    const ofCountry = country === undefined ? [] : countryNames(country, code);
    const places = [label.slice(label.lastIndexOf("/") + 1), ...(CITIES[value]?.split(/,\s+/) ?? [])];
    const detail = ofCountry[0];
    return MAIN_ZONES.includes(value)
      ? { value, label, detail, names: [...places, ...ofCountry] }
      : { value, label, detail, names: places, keywords: ofCountry };
  });
});

export function listTimeZones(code: LanguageCode = "en"): Option[] {
  return [...timeZones(code)];
}

function keyboard(value: string, code: LanguageCode): Option {
  const country = value.length === 2 ? value.toUpperCase() : undefined;
  const own = LAYOUT_LANGUAGES[value];
  const label = own ? nameOf("language", own, code) : country && nameOf("region", country, code);
  const main = own ?? (country && mainLanguageOf(country));
  const languages = [...(main ? [main] : []), ...(FURTHER_LANGUAGES[value] ?? [])];
  const isUsual = (language: string): boolean =>
    (USUAL_LAYOUTS[language] ?? mainCountryOf(language)?.toLowerCase()) === value || language === own;
  const called = (some: readonly string[]): string[] => some.flatMap((language) => languageNames(language, code));
  return {
    value,
    label: label ?? value,
    detail: value,
    names: [...(country ? countryNames(country, code) : []), ...called(languages.filter(isUsual))],
    keywords: [
      ...called(languages.filter((language) => !isUsual(language))),
      ...(FURTHER_COUNTRIES[value] ?? []).flatMap((other) => countryNames(other, code)),
    ],
  };
}

function locale(value: string, code: LanguageCode): Option {
  const [language, country] = splitFields(value, /[_.]/, 2, "the name of a locale");
  const groups = [
    { isMain: mainCountryOf(language) === country, names: languageNames(language, code) },
    { isMain: mainLanguageOf(country) === language, names: countryNames(country, code) },
  ];
  return {
    value,
    label: nameOf("language", `${language}-${country}`, code) ?? value,
    detail: value,
    names: groups.flatMap(({ isMain, names }) => (isMain ? names : [])),
    keywords: groups.flatMap(({ isMain, names }) => (isMain ? [] : names)),
  };
}

/** Unicode keeps a zone's oldest name, such as Asia/Calcutta, so a newer name is looked up through it. */
function countriesOfZones(): Map<string, string> {
  const letters = Array.from("ABCDEFGHIJKLMNOPQRSTUVWXYZ");
  const countries = new Map<string, string>();
  for (const country of letters.flatMap((first) => letters.map((second) => first + second))) {
    // Node 20 has the property, and later releases the method.
    const region: Intl.Locale & { timeZones?: string[]; getTimeZones?: () => string[] | undefined } = new Intl.Locale(
      `und-${country}`,
    );
    if (region.region !== country) continue;
    for (const zone of region.getTimeZones?.() ?? region.timeZones ?? []) countries.set(zone, country);
  }
  for (const zone of [...TIME_ZONES].filter((name) => !countries.has(name) && /^(?!Etc)\w+\//.test(name))) {
    const country = countries.get(oldestNameOf(zone));
    if (country !== undefined) countries.set(zone, country);
  }
  return countries;
}

function oldestNameOf(timeZone: string): string {
  try {
    return new Intl.DateTimeFormat("en", { timeZone }).resolvedOptions().timeZone;
  } catch (error) {
    // The zone is younger than this Node.
    if (error instanceof RangeError) return timeZone;
    throw error;
  }
}

function sorted(options: Option[], code: LanguageCode): Option[] {
  const { compare } = new Intl.Collator(code);
  return options.sort((a, b) => compare(a.label, b.label));
}

function oncePerLanguage(list: (code: LanguageCode) => Option[]): (code: LanguageCode) => readonly Option[] {
  const lists: Partial<Record<LanguageCode, Option[]>> = {};
  return (code) => (lists[code] ??= list(code));
}

/** The name of a country or a language, from the Unicode data that Node carries. */
function nameOf(type: "region" | "language", code: string, language: string): string | undefined {
  const key = `${type} ${language}`;
  const names =
    displayNames.get(key) ?? new Intl.DisplayNames(language, { type, fallback: "none", languageDisplay: "standard" });
  displayNames.set(key, names);
  return names.of(code);
}

/** In the installer's language, in English, and in the country's own language. */
function countryNames(country: string, shown: LanguageCode): string[] {
  const names = [shown, "en", mainLanguageOf(country)].map((language) => nameOf("region", country, language));
  return distinct([...names, ...(COMMON_NAMES[country] ?? [])]);
}

/** In the installer's language, in English, and in the language itself. */
function languageNames(language: string, shown: LanguageCode): string[] {
  return distinct([shown, "en", language].map((one) => nameOf("language", language, one)));
}

function mainLanguageOf(country: string): string {
  return new Intl.Locale(`und-${country}`).maximize().language;
}

function mainCountryOf(language: string): string | undefined {
  return new Intl.Locale(language).maximize().region;
}

function distinct(names: readonly (string | undefined)[]): string[] {
  return [...new Set(names.filter((name) => name !== undefined))];
}
