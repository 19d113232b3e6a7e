import { InputError, type Place } from "../../base/errors.js";
import { matchGroups } from "../../base/parse.js";
import { readTextFile } from "../../base/text.js";
import { ensure } from "../collections.js";
import { LIMITS } from "../limits.js";

/** Values by name, by section. */
export type Ini = Map<string, Map<string, string>>;

export interface Line {
  readonly text: string;
  readonly place: Place;
}

/** An indented line continues the value above it. */
export function readIni(file: string): Ini {
  const ini: Ini = new Map();
  let section: Map<string, string> | undefined;
  let last: string | undefined;
  for (const { text: line, place } of readLines(file, /^\s*[#;]/)) {
    const title = /^\[(.+)\]\s*$/.exec(line)?.[1];
    const setting = matchGroups(line, /^([^\s=:][^=:]*)[=:](.*)$/, 2);
    if (title !== undefined) {
      section = ensure(ini, title, () => new Map<string, string>());
      last = undefined;
    } else if (section && setting) {
      const [name, value] = setting;
      last = name.trim();
      section.set(last, value.trim());
    } else if (section && last !== undefined && /^\s/.test(line)) {
      section.set(last, [section.get(last), line.trim()].join("\n"));
    } else {
      throw new InputError("bad-ini", "expected [section] or name = value", { place });
    }
  }
  return ini;
}

export function formatIni(ini: Ini): string {
  const lines = [...ini].flatMap(([title, values]) => [
    `[${title}]`,
    ...[...values].map(([name, value]) => `${name} = ${value.replaceAll("\n", "\n\t")}`),
    "",
  ]);
  return `${lines.join("\n")}\n`;
}

/** A list as the reference writes one in its settings: `['a', 'b']`. */
export function formatList(values: readonly string[]): string {
  return `[${values.map((value) => `'${value.replace(/['\\]/g, "\\$&")}'`).join(", ")}]`;
}

/** An attribute as the reference's listings show it. */
export function formatValues(values: readonly string[]): string {
  return values.length > 1 ? formatList(values) : values.join();
}

/** A setting that is not there is an empty list. */
export function parseList(text: string | undefined): string[] {
  const items = text?.match(/'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"/g) ?? [];
  return items.map((item) => item.slice(1, -1).replace(/\\(.)/g, "$1"));
}

/** The lines of a small file that a person wrote, but for blank ones and comments. */
export function readLines(file: string, comment: RegExp = /^\s*#/): Line[] {
  const { text: whole, lossy } = readTextFile(file, LIMITS.document);
  const lines = whole
    .split("\n")
    .map((text, index) => ({ text, place: { file, line: index + 1 } }))
    .filter(({ text }) => text.trim() !== "" && !comment.test(text));
  const { place } = (lossy ? lines.find(({ text }) => text.includes("\ufffd")) : undefined) ?? {};
  if (place) throw new InputError("bad-encoding", "this line is not UTF-8", { place, hint: "Save the file as UTF-8." });
  return lines;
}
