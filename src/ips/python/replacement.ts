import { InputError } from "../../base/errors.js";
import { own } from "../collections.js";
import { CONTROL_ESCAPES } from "./characters.js";
import type { RegexTree } from "./regex-tree.js";

/** Text, and the numbers of groups. */
export type Replacement = readonly (string | number)[];

const ESCAPE = /(\\(?:g<[^>]*>|[0-7]{3}|0[0-7]?|\d\d?|.|$))/s;

/** Reads the second argument of Python's `re.sub`, with its `\1`, `\g<name>` and `\n`. */
export function parseReplacement(template: string, { groupCount, groupNames }: RegexTree): Replacement {
  const fail = (reason: string): never => {
    throw new InputError("bad-regex", `"${template}" is not a replacement: ${reason}`);
  };
  const group = (name: string): number => {
    const number = /^\d+$/.test(name) ? Number(name) : groupNames.get(name);
    return number !== undefined && number <= groupCount ? number : fail(`the pattern has no group ${name}`);
  };
  const escaped = (code: string): string | number => {
    if (code === "") return fail("it ends in a backslash");
    if (code.startsWith("g<")) return group(code.slice(2, -1));
    if (/^(0|\d{3})/.test(code)) {
      const point = Number.parseInt(code, 8);
      return point <= 0xff ? String.fromCharCode(point) : fail(`\\${code} is over \\377`);
    }
    if (/^\d/.test(code)) return group(code);
    if (/[a-zA-Z]/.test(code)) return own(CONTROL_ESCAPES, code) ?? fail(`\\${code} is unknown or incomplete`);
    return code === "\\" ? code : `\\${code}`;
  };
  return template.split(ESCAPE).map((part, index) => (index % 2 === 0 ? part : escaped(part.slice(1))));
}
