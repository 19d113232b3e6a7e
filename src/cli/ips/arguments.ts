import { InputError } from "../../base/errors.js";

/** What each option does, by how it is written: `-n`, `--accept`, `-g, --origin URI`. */
export type Options = Readonly<Record<string, string>>;

export interface Syntax {
  readonly summary: string;
  /** As help shows them, which also says how many there may be: `DIR`, `[PATTERN...]`, `NAME VALUE...`. */
  readonly operands?: string;
  readonly options?: Options;
}

interface Option {
  /** The last spelling, under which it is looked up. */
  readonly name: string;
  readonly takesValue: boolean;
}

/**
 * A command line, read as getopt reads it. Commander is not used here: loading it would take much of the time
 * that `pkg list` may.
 */
export class Arguments {
  readonly operands: string[] = [];
  /** Every option in the order given. A switch has an empty value. */
  readonly given: { readonly name: string; readonly value: string }[] = [];

  /** With `stopAtOperand`, the first operand and all after it are left unread. */
  constructor(words: readonly string[], options: Options, stopAtOperand: boolean = false) {
    const known = readOptions({ "-?, --help": "", ...options });
    const rest = words.toReversed();
    for (let word = rest.pop(); word !== undefined; word = rest.pop()) {
      if (word !== "--" && /^-./.test(word)) {
        this.#readOption(word, rest, known);
        continue;
      }
      if (word !== "--") this.operands.push(word);
      if (word === "--" || stopAtOperand) this.operands.push(...rest.splice(0).reverse());
    }
  }

  has(name: string): boolean {
    return this.given.some((option) => option.name === name);
  }

  /** The last value. */
  get(name: string): string | undefined {
    return this.all(name).at(-1);
  }

  all(name: string): string[] {
    return this.given.filter((option) => option.name === name).map(({ value }) => value);
  }

  /** All the values, each of which may be a list with commas. */
  list(name: string): string[] {
    return this.all(name).flatMap((value) => value.split(","));
  }

  count(name: string): number | undefined {
    const value = this.get(name);
    if (value !== undefined && !/^\d+$/.test(value)) throw usageError(`${name} takes a whole number, not "${value}"`);
    return value === undefined ? undefined : Number(value);
  }

  /** Which of some options that exclude each other was given. */
  oneOf<Name extends string>(...names: readonly Name[]): Name | undefined {
    const [first, second] = names.filter((name) => this.has(name));
    if (second !== undefined) throw usageError(`${first ?? ""} and ${second} cannot be combined`);
    return first;
  }

  /** True for one of two opposite switches, false for the other. */
  either(yes: string, no: string): boolean | undefined {
    const given = this.oneOf(yes, no);
    return given === undefined ? undefined : given === yes;
  }

  /** `rest` is a stack of the words that follow. */
  #readOption(word: string, rest: string[], known: ReadonlyMap<string, Option>): void {
    const isLong = word.startsWith("--");
    const spelling = isLong ? word.replace(/=.*/s, "") : word.slice(0, 2);
    const attached = word.length > spelling.length ? word.slice(spelling.length + Number(isLong)) : undefined;
    const option = known.get(spelling);
    if (!option) throw usageError(`unknown option '${spelling}'`);
    const value = option.takesValue ? (attached ?? rest.pop()) : "";
    if (value === undefined) throw usageError(`${spelling} needs a value`);
    this.given.push({ name: option.name, value });
    if (option.takesValue || attached === undefined) return;
    if (isLong || attached.startsWith("-")) throw usageError(`${spelling} takes no value`);
    this.#readOption(`-${attached}`, rest, known);
  }
}

export function checkOperands({ operands: given }: Arguments, { operands = "" }: Syntax): void {
  const names = operands.split(" ").filter(Boolean);
  const missing = names.filter((name) => !name.startsWith("["))[given.length];
  if (missing !== undefined) throw usageError(`${missing.replace("...", "")} is missing`);
  const extra = operands.includes("...") ? undefined : given[names.length];
  if (extra !== undefined) throw usageError(`"${extra}" is one word too many`);
}

/** Reads `NAME=VALUE`. */
export function assignment(text: string): [name: string, value: string] {
  const at = text.indexOf("=");
  if (at <= 0) throw usageError(`"${text}" is not of the form NAME=VALUE`);
  return [text.slice(0, at), text.slice(at + 1)];
}

export function usageError(message: string): InputError {
  return new InputError("usage", message);
}

function readOptions(options: Options): Map<string, Option> {
  return new Map(
    Object.keys(options).flatMap((written) => {
      const words = written.split(/,? /);
      const spellings = words.filter((word) => word.startsWith("-"));
      const option = { name: spellings.at(-1) ?? "", takesValue: words.length > spellings.length };
      return spellings.map((spelling) => [spelling, option] as const);
    }),
  );
}
