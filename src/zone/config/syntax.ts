// Cuts text into zonecfg's commands.
import { InputError, type Place } from "../../base/errors.js";
import { MiB } from "../../base/size.js";
import type { Item, Tuple } from "./model.js";

export const MAX_SCRIPT_SIZE = MiB;

/** `value`, or `name=value`. */
export interface Argument {
  readonly name?: string;
  readonly value: Item | readonly Item[];
}

export interface Command {
  /** In lower case. */
  readonly verb: string;
  readonly args: readonly Argument[];
  readonly place: Place;
}

const WORD = /[^\s;="[(][^\s;="]*/y;
/** In a list or a tuple, the signs that these are made of end a word too. */
const INNER_WORD = /[^\s;="[\](),]+/y;
const QUOTED = /"((?:[^"\\\n]|\\.)*)"/y;

export function parseCommands(text: string, file: string): Command[] {
  return text.split("\n").flatMap((line, index) => new LineReader(line, { file, line: index + 1 }).commands());
}

class LineReader {
  #at = 0;

  constructor(
    private readonly text: string,
    private readonly place: Place,
  ) {}

  commands(): Command[] {
    const commands: Command[] = [];
    for (;;) {
      while (this.#take(";"));
      if (this.#peek() === "" || this.#peek() === "#") return commands;
      const verb = this.#string(WORD).toLowerCase();
      const args: Argument[] = [];
      while (this.#peek() !== "" && this.#peek() !== ";") args.push(this.#argument());
      commands.push({ verb, args, place: this.place });
    }
  }

  #argument(): Argument {
    const first = this.#value();
    if (typeof first !== "string" || !this.#take("=")) return { value: first };
    const argument = { name: first.toLowerCase(), value: this.#value() };
    if (this.#peek() === "=") throw this.#mistake('a value with "=" in it needs quotes');
    return argument;
  }

  #value(): Item | Item[] {
    if (!this.#take("[")) return this.#item(WORD);
    return this.#take("]") ? [] : this.#sequence("]", () => this.#item(INNER_WORD));
  }

  #item(word: RegExp): Item {
    return this.#take("(") ? this.#tuple() : this.#string(word);
  }

  #tuple(): Tuple {
    const field = (): [string, string] => {
      const name = this.#string(INNER_WORD).toLowerCase();
      this.#expect("=");
      return [name, this.#string(INNER_WORD)];
    };
    return Object.fromEntries(this.#sequence(")", field));
  }

  #sequence<T>(end: string, read: () => T): T[] {
    const items = [read()];
    while (this.#take(",")) items.push(read());
    this.#expect(end);
    return items;
  }

  #string(word: RegExp): string {
    const isQuoted = this.#peek() === '"';
    const pattern = isQuoted ? QUOTED : word;
    pattern.lastIndex = this.#at;
    const [whole, inner] = pattern.exec(this.text) ?? [];
    if (whole === undefined)
      throw this.#mistake(isQuoted ? "this quotation is not closed" : this.#unexpected("a value"));
    if (/[^\P{Cc}\t]/u.test(whole)) throw this.#mistake("this value has a control character");
    if (whole.includes("\ufffd")) throw this.#mistake("this value is not in UTF-8");
    this.#at += whole.length;
    return inner?.replace(/\\(["\\])/g, "$1") ?? whole;
  }

  #expect(sign: string): void {
    if (!this.#take(sign)) throw this.#mistake(this.#unexpected(`"${sign}"`));
  }

  #take(sign: string): boolean {
    if (this.#peek() !== sign) return false;
    this.#at++;
    return true;
  }

  /** The next sign that is no space, or the empty string. */
  #peek(): string {
    while (/\s/.test(this.text.charAt(this.#at))) this.#at++;
    return this.text.charAt(this.#at);
  }

  #unexpected(wanted: string): string {
    return `expected ${wanted}, but found ${this.#peek() === "" ? "the end of the line" : `"${this.#peek()}"`}`;
  }

  #mistake(message: string): InputError {
    return new InputError("bad-syntax", `syntax error: ${message}`, { place: { ...this.place, column: this.#at + 1 } });
  }
}
