import type { LanguageCode } from "../dialogue/language.js";

/** What a terminal can show. */
export interface Abilities {
  readonly colour: boolean;
  /** Its text is UTF-8. Otherwise it is sent only ASCII. */
  readonly unicode: boolean;
  /** It has glyphs for lines and blocks. */
  readonly drawing: boolean;
  /** It has those of East Asia, two cells wide. */
  readonly wide: boolean;
}

export function abilitiesOf({ TERM = "", NO_COLOR, LC_ALL, LC_CTYPE, LANG }: NodeJS.ProcessEnv): Abilities {
  const isDec = /^vt\d/.test(TERM);
  const unicode = /utf-?8/i.test(LC_ALL || LC_CTYPE || LANG || "");
  return {
    colour: !isDec && !NO_COLOR,
    unicode,
    drawing: unicode && !isDec,
    wide: unicode && !isDec && !/^linux|[.-]linux/.test(TERM),
  };
}

/** German can be spelt in ASCII. */
export function canShow({ wide }: Abilities, language: LanguageCode): boolean {
  return language !== "ja" || wide;
}
