import { LANGUAGES } from "../../dialogue/language.js";
import type { Option } from "../../dialogue/view.js";
import { variantsOf } from "../../manifest/names/keymaps.js";
import { listKeyboards, listLocales, listTimeZones } from "../regions/lists.js";
import type { Page } from "../situation.js";
import { choice, note, text } from "./parts.js";

const OWN_NAMES = { en: "English", de: "Deutsch", ja: "日本語" };
const ENGLISH_NAMES = { en: "English", de: "German", ja: "Japanese" };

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
    choice(situation, "timezone", including(answers.timezone, listTimeZones(language.code))),
    choice(situation, "locale", including(answers.locale, listLocales(language.code)), {
      hint: lacking ? "hint.needsNetwork" : "locale.hint",
    }),
  ];
};
