import { GharialError, InputError, type Place } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { type Run, type RunOptions, run as runOnHost } from "../../base/run.js";
import type { CheckpointData } from "../checkpoint.js";
import { parsePath } from "../data/path.js";
import { isRecord } from "../json.js";

export interface ScriptOptions extends Operation, Pick<RunOptions, "env" | "cwd"> {
  /** What `%{path}` is looked up in. */
  readonly data: Pick<CheckpointData, "words">;
  /** Where the shell runs: on the host by default. */
  readonly run?: Run;
  /** Where the script is written, for the message if it fails. */
  readonly place?: Place;
}

/** Runs a user's script with `sh -e`, after expanding each `%{path}`. Its output goes to the log. */
export async function runScript(text: string, options: ScriptOptions): Promise<void> {
  const { data, run = runOnHost, log, signal, cwd, place } = options;
  const { script, env } = expandScript(text, (path) => data.words(path));
  // Any user can read a command line, and the script may hold a secret.
  const { status, stderr } = await run("sh", ["-ec", 'eval "$GHARIAL_SCRIPT"', "script"], {
    log,
    signal,
    cwd,
    env: { ...options.env, ...env, GHARIAL_SCRIPT: script },
    accept: "any",
    onLine: () => undefined,
  });
  if (status === 0) return;
  const cause = stderr === "" ? undefined : (log?.redact(stderr) ?? stderr);
  throw new GharialError("script-failed", `the script failed with status ${status}`, { cause, place });
}

/** A `%{path}` in a shell script, and the kind of quotes around it. */
export interface Reference {
  readonly path: string;
  readonly quoting: Quoting;
}

/** A here-document counts as `double`. */
type Quoting = "none" | "single" | "double";

export interface ExpandedScript {
  readonly script: string;
  /** The variables that it refers to. */
  readonly env: Readonly<Record<string, string>>;
}

const REFERENCE = /%%\{|%\{((?:"[^"\n]*"|'[^'\n]*'|[^}\n])*)(\}?)/y;
const ESCAPE_HINT = 'To write "%{" itself, double the "%".';
const HERE_DOCUMENT = /<<(-?)[ \t]*(['"\\]?)([\w.-]+)['"]?/y;
const COMMENT = /(?<=^|[\s;&|(])#.*/y;

/**
 * Replaces each `%{path}` so that the shell sees each value as one word, or as text inside quotes.
 * Values travel in variables and never become part of the script, so none is ever run as code.
 */
export function expandScript(script: string, wordsOf: (path: string) => readonly string[]): ExpandedScript {
  const env: Record<string, string> = {};
  let count = 0;
  const parts = new Scanner(script).scan().map((part) => {
    if (typeof part === "string") return part;
    const variables = wordsOf(part.path).map((word) => {
      const name = `GHARIAL_VALUE_${++count}`;
      env[name] = word;
      return `\${${name}}`;
    });
    if (part.quoting === "none") return variables.map((variable) => `"${variable}"`).join(" ");
    return part.quoting === "single" ? `'"${variables.join(" ")}"'` : variables.join(" ");
  });
  return { script: parts.join(""), env };
}

/** Replaces each `%{path}` in the text of plain data. Where one is a whole text and finds several values, it gives a list. */
export function expandValue(value: unknown, wordsOf: (path: string) => readonly string[]): unknown {
  if (Array.isArray(value)) return value.map((item) => expandValue(item, wordsOf));
  if (isRecord(value))
    return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, expandValue(item, wordsOf)]));
  if (typeof value !== "string") return value;
  let whole: readonly string[] = [];
  const expanded = value.replace(new RegExp(REFERENCE.source, "g"), (text, path?: string, closing?: string) => {
    if (path === undefined) return "%{";
    const words = wordsOf(checkedPath(text, path, closing));
    if (text === value) whole = words;
    return words.join(" ");
  });
  return whole.length > 1 ? whole : expanded;
}

/** The paths that a script refers to. It throws if one is malformed. */
export function pathsIn(script: string): string[] {
  return new Scanner(script).scan().flatMap((part) => (typeof part === "string" ? [] : [part.path]));
}

/** Follows just enough of the shell's grammar to know which quotes each reference is in. */
class Scanner {
  readonly #parts: (string | Reference)[] = [];
  /** The quotes and brackets that are open, innermost last. */
  readonly #open: string[] = [];
  readonly #documents: { end: RegExp; literal: boolean }[] = [];
  #at = 0;

  constructor(readonly script: string) {}

  scan(): (string | Reference)[] {
    while (this.#at < this.script.length) {
      const inside = this.#open.at(-1);
      const quoting = inside === "'" ? "single" : inside === '"' ? "double" : "none";
      if (this.#reference(quoting)) continue;
      if (quoting === "single") this.#follow("'");
      else if (this.#copy(/\\[^%]/y)) continue;
      else if (this.#copy(/\$\(/y)) this.#open.push("(");
      else if (quoting === "double") this.#follow('"`');
      else if (!this.#copy(COMMENT) && !this.#hereDocument()) this.#follow("'\"`()");
    }
    return this.#parts;
  }

  /** Copies one character, which opens or closes something if it is one of `special`. */
  #follow(special: string): void {
    const char = this.#copy(/[^]/y)?.[0];
    if (char === undefined) return;
    const inside = this.#open.at(-1);
    if (char === "\n" && inside !== "'" && inside !== '"') this.#documentBodies();
    if (!special.includes(char)) return;
    if (char === ")" ? inside === "(" : char !== "(" && char === inside) this.#open.pop();
    else if (char !== ")") this.#open.push(char);
  }

  #hereDocument(): boolean {
    const [, dash, quote, word] = this.#copy(HERE_DOCUMENT) ?? [];
    if (word === undefined) return false;
    // `$((1 << 2))` is a shift.
    if (this.#open.slice(-2).join("") === "((") return true;
    const end = new RegExp(`${dash ? "\\t*" : ""}${word.replaceAll(".", "\\.")}(\\n|$)`, "y");
    this.#documents.push({ end, literal: quote !== "" });
    return true;
  }

  #documentBodies(): void {
    for (const { end, literal } of this.#documents.splice(0)) {
      while (this.#at < this.script.length && !this.#copy(end)) {
        while (this.#reference(literal ? undefined : "double") || this.#copy(/[^\n]/y));
        this.#copy(/\n/y);
      }
    }
  }

  /** `quoting` is left out where the shell expands nothing. */
  #reference(quoting: Quoting | undefined): boolean {
    const match = this.#match(REFERENCE);
    if (!match) return false;
    const [text, path, closing] = match;
    if (path === undefined) {
      this.#parts.push("%{");
      return true;
    }
    if (!quoting) {
      throw new InputError("bad-path", `${text} cannot be expanded in a quoted here-document`, { hint: ESCAPE_HINT });
    }
    this.#parts.push({ path: checkedPath(text, path, closing), quoting });
    return true;
  }

  #copy(pattern: RegExp): RegExpExecArray | undefined {
    const match = this.#match(pattern);
    if (match) this.#parts.push(match[0]);
    return match;
  }

  #match(pattern: RegExp): RegExpExecArray | undefined {
    pattern.lastIndex = this.#at;
    const match = pattern.exec(this.script) ?? undefined;
    this.#at += match?.[0].length ?? 0;
    return match;
  }
}

function checkedPath(reference: string, path: string, closing: string | undefined): string {
  if (!closing) throw new InputError("bad-path", `nothing closes ${reference}`, { hint: ESCAPE_HINT });
  try {
    return parsePath(path).text;
  } catch (cause) {
    const hint = path.startsWith("/") ? undefined : ESCAPE_HINT;
    throw new InputError("bad-path", `${reference} is malformed`, { cause, hint });
  }
}
