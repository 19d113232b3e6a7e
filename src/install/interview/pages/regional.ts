import { LANGUAGES, type LanguageCode } from "../../../dialogue/language.js";
import type { Option } from "../../../dialogue/view.js";
import { KEYBOARD_LAYOUTS, variantsOf } from "../../../manifest/names/keymaps.js";
import { LOCALES } from "../../../manifest/names/locales.js";
import { TIME_ZONES } from "../../../manifest/names/time-zones.js";
import type { Page } from "../situation.js";
import { choice, note, text } from "./parts.js";

const OWN_NAMES = { en: "English", de: "Deutsch", ja: "日本語" };
const ENGLISH_NAMES = { en: "English", de: "German", ja: "Japanese" };
/** Layouts are named after countries, but for these. */
const LAYOUT_LANGUAGES: Readonly<Record<string, string>> = { ara: "ar", epo: "eo", latam: "es-419", mao: "mi" };

export const languagePage: Page = (situation) => {
  const { answers, canShow, language } = situation;
  const options = LANGUAGES.map((value) => ({ value, label: (canShow(value) ? OWN_NAMES : ENGLISH_NAMES)[value] }));
  const name = ENGLISH_NAMES[answers.language];
  return [
    note("plain", language.say("language.welcome")),
    choice(situation, "language", options, { hint: language.code !== "en" && "language.machineMade" }),
    ...(canShow(answers.language) ? [] : [note("warning", language.say("language.unshowable", { name }))]),
  ];
};

export const keyboardPage: Page = (situation) => {
  const { answers, language, machine } = situation;
  const variants = [
    { value: "", label: language.say("variant.standard") },
    ...variantsOf(answers.keyboard).map((value) => ({ value, label: value })),
  ];
  const lacking = answers.keyboard !== "us" && machine.lacks("console-setup");
  return [
    choice(situation, "keyboard", listKeyboards(language.code), { hint: lacking && "hint.needsNetwork" }),
    choice(situation, "variant", variants),
    ...(machine.isLive ? [text(situation, "keyboardTest")] : []),
    ...(situation.keymap.state === "failed" ? [note("warning", language.say("keyboard.failed"))] : []),
  ];
};

export const timePage: Page = (situation) => {
  const { answers, language, machine } = situation;
  const including = (value: string, options: readonly Option[]): readonly Option[] =>
    options.some((option) => option.value === value) ? options : [{ value, label: value }, ...options];
  const lacking = answers.locale !== "C.UTF-8" && machine.lacks("locales");
  return [
    choice(situation, "timezone", including(answers.timezone, listTimeZones())),
    choice(situation, "locale", including(answers.locale, listLocales(language.code)), {
      hint: lacking ? "hint.needsNetwork" : "locale.hint",
    }),
  ];
};

export function listTimeZones(): Option[] {
  return [...TIME_ZONES].sort().map((value) => ({ value, label: value.replaceAll("_", " ") }));
}

export const listKeyboards = oncePerLanguage((code) => {
  const [regions, languages] = [namesOf(code, "region"), namesOf(code, "language")];
  return KEYBOARD_LAYOUTS.map((value) => {
    const spoken = LAYOUT_LANGUAGES[value];
    const name = spoken ? languages.of(spoken) : value.length === 2 ? regions.of(value.toUpperCase()) : value;
    return { value, label: name ?? value, detail: value };
  });
});

/** Those in UTF-8, which a locale without a twin of that name is by itself. */
export const listLocales = oncePerLanguage((code) => {
  const names = namesOf(code, "language");
  const isUtf8 = (name: string): boolean =>
    /^[a-z]{2,3}_[A-Z]{2}(\.UTF-8)?$/.test(name) && !LOCALES.has(`${name}.UTF-8`);
  const named = [...LOCALES].filter(isUtf8).map((value) => {
    return { value, label: names.of(value.replace("_", "-").replace(".UTF-8", "")) ?? value, detail: value };
  });
  return [{ value: "C.UTF-8", label: "C.UTF-8" }, ...named];
});

function namesOf(code: LanguageCode, type: "region" | "language"): Intl.DisplayNames {
  return new Intl.DisplayNames(code, { type, fallback: "none", languageDisplay: "standard" });
}

function oncePerLanguage(list: (code: LanguageCode) => Option[]): (code: LanguageCode) => readonly Option[] {
  const lists: Partial<Record<LanguageCode, Option[]>> = {};
  return (code) => {
    const { compare } = new Intl.Collator(code);
    return (lists[code] ??= list(code).sort((a, b) => compare(a.label, b.label)));
  };
}
