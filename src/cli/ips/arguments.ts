import { type Command, Option } from "commander";
import { InputError } from "../../base/errors.js";
import { required } from "../../base/parse.js";

/** What each option does, by how it is written: `-n`, `--accept`, `-g, --origin URI`. */
export type Options = Readonly<Record<string, string>>;

/** A switch has an empty value. An option goes by its last spelling: `--origin` for `-g, --origin URI`. */
export interface GivenOption {
  readonly name: string;
  readonly value: string;
}

/** What a command line held. As with getopt, any option may be repeated, and their order is kept. */
export class Arguments {
  constructor(
    readonly given: readonly GivenOption[],
    readonly operands: readonly string[],
  ) {}

  /** One that the command's syntax demands. */
  operand(index: number): string {
    return required(this.operands[index], `operand ${index}`);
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
    if (first && second) throw usageError(`${first} and ${second} cannot be combined`);
    return first;
  }

  /** True for one of two opposite switches, false for the other. */
  either(yes: string, no: string): boolean | undefined {
    const given = this.oneOf(yes, no);
    return given === undefined ? undefined : given === yes;
  }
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

/** Gives a command of commander these options. Each use of one is added to `given`. */
export function addOptions(command: Command, options: Options, given: GivenOption[]): void {
  for (const [written, description] of Object.entries(options)) {
    const words = written.split(/,? /);
    const spellings = words.filter((word) => word.startsWith("-"));
    const name = optionName(written);
    // Commander allows an option only two spellings, so each is an option of its own, and help shows the first.
    for (const [index, spelling] of spellings.entries()) {
      const option = new Option(words.length > spellings.length ? `${spelling} <value>` : spelling, description);
      option.flags = written;
      command.addOption(option.hideHelp(index > 0));
      command.on(`option:${option.name()}`, (value: string = "") => given.push({ name, value }));
    }
  }
}

export function optionName(written: string): string {
  return required(
    written.split(/,? /).findLast((word) => word.startsWith("-")),
    `the flag of "${written}"`,
  );
}
