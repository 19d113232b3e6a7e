import { InputError } from "../../base/errors.js";
import { ensure, own } from "../collections.js";
import { LIMITS } from "../limits.js";
import { PlainRegex } from "./plain-regex.js";
import { RegexMachine } from "./regex-machine.js";
import { parseRegex, type RegexTree, requiredText } from "./regex-parser.js";
import { CONTROL_ESCAPES } from "./regex-scanner.js";

/** Each value earns a pattern this many steps, so that a long manifest is no reason to stop it. */
const STEPS_FOR_EACH_VALUE = 50_000;

/** The whole match, and then each group. */
export type Groups = readonly (string | undefined)[];

/** Text, and the numbers of groups. */
export type Replacement = readonly (string | number)[];

const ESCAPE = /(\\(?:g<[^>]*>|[0-7]{3}|0[0-7]?|\d\d?|.|$))/s;

/** A regular expression that means what it does to Python's `re`, and is stopped if it runs away. */
export class PythonRegex {
  /** A text that every match holds. */
  readonly required: string;
  readonly #plain: PlainRegex | undefined;
  #parsed: RegexTree | undefined;
  #replacements: Map<string, Replacement> | undefined;
  #machine: RegexMachine | undefined;

  constructor(readonly source: string) {
    this.#plain = PlainRegex.of(source);
    this.required = this.#plain?.required ?? requiredText(this.#tree.root);
  }

  /** `re.match`: anchored at the start, but not at the end. */
  match(text: string): Groups | undefined {
    return this.#plain?.suits(text) ? this.#plain.match(text) : this.#machineFor(text)?.match(text, 0, true);
  }

  /** `re.search`. */
  isFoundIn(text: string): boolean {
    return !this.#matches(text).next().done;
  }

  /** `re.sub`. */
  replaceAll(text: string, template: string): string {
    this.#replacements ??= new Map();
    const replacement = ensure(this.#replacements, template, () => parseReplacement(template, this.#tree));
    let result = "";
    let copied = 0;
    for (const { start, groups } of this.#matches(text)) {
      result += text.slice(copied, start);
      for (const part of replacement) result += typeof part === "string" ? part : (groups[part] ?? "");
      copied = start + (groups[0]?.length ?? 0);
      if (result.length > LIMITS.actionLine) throw new InputError("too-large", "the edited value is too long");
    }
    return result + text.slice(copied);
  }

  get #tree(): RegexTree {
    return (this.#parsed ??= parseRegex(this.source));
  }

  /** After an empty match, a longer one may start at the same place. */
  *#matches(text: string): Generator<{ start: number; groups: Groups }> {
    const machine = this.#machineFor(text);
    let mayBeEmpty = true;
    for (let start = 0; machine && start <= text.length; ) {
      const groups = machine.match(text, start, mayBeEmpty);
      if (groups) yield { start, groups };
      const length = groups?.[0]?.length ?? ((text.codePointAt(start) ?? 0) > 0xffff ? 2 : 1);
      start += length;
      mayBeEmpty = length > 0;
    }
  }

  /** Nothing if the text cannot match. */
  #machineFor(text: string): RegexMachine | undefined {
    if (!text.includes(this.required)) return undefined;
    const machine = (this.#machine ??= new RegexMachine(this.#tree, () => this.#giveUp()));
    machine.credit = Math.min(machine.credit + STEPS_FOR_EACH_VALUE, LIMITS.regexSteps);
    return machine;
  }

  #giveUp(): never {
    this.#machine = undefined;
    throw new InputError("slow-regex", `the pattern "${this.source}" takes too long, and was stopped`, {
      hint: "A repeat within a repeat, such as (a+)+, can match the same text in too many ways.",
    });
  }
}

/** Reads the second argument of Python's `re.sub`, with its `\1`, `\g<name>` and `\n`. */
function parseReplacement(template: string, { groupCount, groupNames }: RegexTree): Replacement {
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
