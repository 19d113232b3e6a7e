import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { InputError, type Place } from "../../base/errors.js";
import { required, wordsOf } from "../../base/parse.js";
import { readIni, readLines } from "../formats/ini.js";

export const LEVELS = ["DEBUG", "INFO", "WARNING", "ERROR", "CRITICAL"] as const;
export type Level = (typeof LEVELS)[number];

const SYSTEM_FILE = "/usr/share/lib/pkg/pkglintrc";
/** What the reference's own pkglintrc leaves out. A file that is named takes the place of that one. */
const EXCLUDED_BY_DEFAULT = "pkg.lint.opensolaris pkg.lint.pkglint_action.PkgActionChecker.arch64";

/** The `[pkglint]` section of pkglintrc. */
export class LintConfig {
  readonly #settings = new Map<string, { readonly value: string; readonly file: string }>();

  /** Without `file`, it reads the system's file and then the user's, if they are there. */
  constructor(file?: string) {
    if (file === undefined) this.#settings.set("pkglint.exclude", { value: EXCLUDED_BY_DEFAULT, file: SYSTEM_FILE });
    const files = file === undefined ? [SYSTEM_FILE, join(homedir(), ".pkglintrc")].filter(existsSync) : [file];
    for (const one of files) this.#read(one);
  }

  get(name: string): string | undefined {
    return this.#settings.get(name.toLowerCase())?.value;
  }

  words(name: string): string[] {
    return wordsOf(this.get(name));
  }

  /** Each of these switches is on unless it is turned off. */
  isOn(name: string): boolean {
    const value = this.get(name) ?? "true";
    if (/^(true|yes|on|1)$/i.test(value)) return true;
    return /^(false|no|off|0)$/i.test(value) ? false : this.#refuse(name, "True or False");
  }

  get level(): Level {
    const name = this.get("log_level")?.toUpperCase() ?? "INFO";
    return LEVELS.find((level) => level === name) ?? this.#refuse("log_level", `one of ${LEVELS.join(", ")}`);
  }

  /** The values of the `pkglint.ext.NAME` keys. */
  get extensions(): string[] {
    return [...this.#settings].flatMap(([name, { value }]) => (name.startsWith("pkglint.ext.") ? value : []));
  }

  #read(file: string): void {
    const ini = readIni(file);
    const section = ini.get("pkglint");
    if (!section) throw new InputError("bad-ini", "it has no [pkglint] section", { place: { file } });
    for (const [name, value] of [...(ini.get("DEFAULT") ?? []), ...section])
      this.#settings.set(name.toLowerCase(), { value: value.trim(), file });
  }

  #refuse(name: string, expected: string): never {
    const { value, file } = required(this.#settings.get(name), `the setting ${name}`);
    throw new InputError("bad-ini", `${name} must be ${expected}, not "${value}"`, { place: placeOf(name, file) });
  }
}

/** The line whose value counts for a setting: the last in `[pkglint]`, or else in `[DEFAULT]`. */
function placeOf(name: string, file: string): Place {
  const bySection = new Map<string, Place>();
  let section = "";
  for (const { text, place } of readLines(file)) {
    if (text.startsWith("[")) section = text.trim();
    else if (text.replace(/\s*[=:].*/, "").toLowerCase() === name) bySection.set(section, place);
  }
  return bySection.get("[pkglint]") ?? bySection.get("[DEFAULT]") ?? { file };
}
