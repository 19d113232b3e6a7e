import type { Catalogs } from "../../dialogue/language.js";

export type SysconfigMessage = "name" | "apply" | "applying" | "failed" | "done";

/** The pages' own words are the installer's. The German and the Japanese are machine-made. */
export const MESSAGES: Catalogs<SysconfigMessage> = {
  en: {
    name: "Set up this machine",
    apply: "Apply",
    applying: "Applying the settings...",
    failed: "The settings could not be applied.",
    done: "This machine is set up.",
  },
  de: {
    name: "Diesen Rechner einrichten",
    apply: "Übernehmen",
    applying: "Die Einstellungen werden übernommen...",
    failed: "Die Einstellungen konnten nicht übernommen werden.",
    done: "Dieser Rechner ist eingerichtet.",
  },
  ja: {
    name: "このマシンの設定",
    apply: "適用",
    applying: "設定を適用しています...",
    failed: "設定を適用できませんでした。",
    done: "このマシンの設定が完了しました。",
  },
};
