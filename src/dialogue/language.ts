import { IntlMessageFormat } from "intl-messageformat";
import { formatSize, parseSize } from "../base/size.js";
import type { View } from "./view.js";

export const LANGUAGES = ["en", "de", "ja"] as const;
export type LanguageCode = (typeof LANGUAGES)[number];

/** Messages in ICU's syntax, in each language. */
export type Catalogs<Key extends string> = Readonly<Record<LanguageCode, Readonly<Record<Key, string>>>>;

type Environment = Readonly<Record<string, string | undefined>>;

/** It reads only the variables, so the locale need not have been generated. */
export function languageOf({ LC_ALL, LC_MESSAGES, LANG }: Environment): LanguageCode {
  const code = (LC_ALL || LC_MESSAGES || LANG)?.toLowerCase().split(/[_.@-]/)[0];
  return LANGUAGES.find((language) => language === code) ?? "en";
}

/** The words and the number forms of one language. */
export class Language<Key extends string> {
  readonly #messages: Readonly<Record<Key, string>>;
  readonly #formats = new Map<Key, IntlMessageFormat>();

  constructor(
    readonly code: LanguageCode,
    catalogs: Catalogs<Key>,
  ) {
    this.#messages = catalogs[code];
  }

  readonly say = (key: Key, values?: Readonly<Record<string, string | number>>): string => {
    if (!values) return this.#messages[key];
    const format =
      this.#formats.get(key) ?? new IntlMessageFormat(this.#messages[key], this.code, undefined, { ignoreTag: true });
    this.#formats.set(key, format);
    return String(format.format(values));
  };

  readonly size = (bytes: number): string => formatSize(bytes).replace(".", this.#separators().decimal);

  /** Digits may be grouped, but only in threes: in German, `8.5 GB` is no size rather than a wrong one. */
  parseSize(text: string): number | undefined {
    const { decimal, group } = this.#separators();
    const form = new RegExp(`^(\\d+|\\d{1,3}(?:[${group}]\\d{3})+)(?:[${decimal}](\\d+))? *([a-z]+)$`, "i");
    const [, whole, fraction = "0", unit] = form.exec(text.normalize("NFKC").trim()) ?? [];
    return whole === undefined || unit === undefined
      ? undefined
      : parseSize(`${whole.replaceAll(group, "")}.${fraction}${unit}`);
  }

  /** A size that was typed in another language, with the same value. */
  respell(text: string, from: Language<Key>): string {
    const old = from.#separators();
    const own = this.#separators();
    if (from.parseSize(text) === undefined) return text;
    return text.normalize("NFKC").replace(/[.,]/g, (sign) => (sign === old.decimal ? own.decimal : own.group));
  }

  time(date: Date): string {
    return date.toLocaleString(this.code, { dateStyle: "medium", timeStyle: "short" });
  }

  list(items: readonly string[]): string {
    return new Intl.ListFormat(this.code).format(items);
  }

  get words(): View["words"] {
    return WORDS[this.code];
  }

  #separators(): { decimal: string; group: string } {
    const [group = ",", decimal = "."] = (12345.6).toLocaleString(this.code).match(/\D/g) ?? [];
    return { decimal, group };
  }
}

/** The German and the Japanese are machine-made. */
const WORDS: Catalogs<keyof View["words"]> = {
  en: {
    steps: "Steps",
    filter: "Type to search",
    noMatch: "Nothing matches.",
    secretSet: "Set. Backspace removes it.",
    disconnected: "The connection is lost. This page rejoins by itself.",
    ended: "This has ended. You can close the page.",
    download: "Download",
    problem: "Problem",
  },
  de: {
    steps: "Schritte",
    filter: "Zum Suchen tippen",
    noMatch: "Kein Treffer.",
    secretSet: "Gesetzt. Rücktaste entfernt es.",
    disconnected: "Die Verbindung ist unterbrochen. Die Seite verbindet sich von selbst neu.",
    ended: "Das Programm ist beendet. Sie können die Seite schließen.",
    download: "Herunterladen",
    problem: "Problem",
  },
  ja: {
    steps: "手順",
    filter: "入力して検索",
    noMatch: "該当するものがありません。",
    secretSet: "設定済み。Backspace で削除します。",
    disconnected: "接続が切れました。自動的に再接続します。",
    ended: "終了しました。このページを閉じてください。",
    download: "ダウンロード",
    problem: "問題",
  },
};
