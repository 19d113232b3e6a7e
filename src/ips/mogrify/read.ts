import { existsSync, statSync } from "node:fs";
import { InputError, type Place } from "../../base/errors.js";
import { formatSize } from "../../base/size.js";
import { readBounded } from "../../base/text.js";
import { placing } from "../formats/manifest.js";
import { COMMENT, decodeSource, lineTooLong, sourceLines } from "../formats/source-manifest.js";
import { LIMITS } from "../limits.js";
import { parseRule, type Rule, TRANSFORM } from "./rule.js";

const INCLUDE = "<include";
/** Each file counts for at least this many bytes, so that includes of next to nothing cannot multiply without end. */
const LEAST_FILE_SIZE = 4096;

export interface ReadOptions {
  /** Values by name, replaced in this order. */
  readonly macros?: ReadonlyMap<string, string>;
  /** Where to look for a file that is not in the working folder. */
  readonly folders?: readonly string[];
  /** Leaves `<include>` lines as they are. */
  readonly keepIncludes?: boolean;
  /** In place of pkgmogrify's own. */
  readonly parseRule?: typeof parseRule;
}

/** An action, a comment or a blank line, with its macros replaced. */
export interface InputLine {
  readonly text: string;
  readonly place: Place;
}

/** A file that was named to pkgmogrify, with all that it includes. */
export interface InputFile {
  readonly file: string;
  readonly lines: readonly InputLine[];
}

/** pkgmogrify's first pass: it replaces macros, follows includes, and takes the rules out. */
export class MogrifyReader {
  readonly rules: Rule[] = [];
  /** The files being read, outermost first. */
  readonly #open: { readonly file: string; readonly identity: string }[] = [];
  readonly #macros: readonly { readonly token: string; readonly value: string }[];
  #size = 0;

  constructor(private readonly options: ReadOptions = {}) {
    this.#macros = [...(options.macros ?? [])].map(([name, value]) => ({ token: `$(${name})`, value }));
  }

  readFile(name: string): InputFile {
    const lines: InputLine[] = [];
    const file = this.#find(name);
    this.#include(file, lines);
    return { file, lines };
  }

  /** `file` is what errors and `%(pkg.manifest.filename)` call the bytes. */
  readBytes(bytes: Buffer, file: string): InputFile {
    const lines: InputLine[] = [];
    this.#read(bytes, file, lines);
    return { file, lines };
  }

  #find(name: string): string {
    const { folders = [] } = this.options;
    const searched = name.startsWith("/") ? [] : folders;
    const candidates = [name, ...searched.map((folder) => folder.replace(/(?<=[^/])$/, "/") + name)];
    const file = candidates.find((candidate) => existsSync(candidate));
    if (file !== undefined) return file;
    const where = name.startsWith("/") ? "" : ` in ${["the working folder", ...searched].join(" or ")}`;
    throw new InputError("no-such-file", `there is no file "${name}"${where}`);
  }

  #include(file: string, lines: InputLine[]): void {
    const { dev, ino } = statSync(file, { bigint: true });
    const identity = `${dev}:${ino}`;
    const first = this.#open.findIndex((open) => open.identity === identity);
    if (first >= 0) {
      const circle = [...this.#open.slice(first).map((open) => open.file), file];
      throw new InputError("circular-include", `the includes go in a circle: ${circle.join(" -> ")}`);
    }
    if (this.#open.length >= LIMITS.mogrifyDepth)
      throw new InputError("too-large", `includes are nested over ${LIMITS.mogrifyDepth} deep`);
    this.#open.push({ file, identity });
    this.#read(readBounded(file, LIMITS.manifest), file, lines);
    this.#open.pop();
  }

  #read(bytes: Buffer, file: string, lines: InputLine[]): void {
    this.#count(Math.max(bytes.length, LEAST_FILE_SIZE));
    for (const { text: written, place } of sourceLines(decodeSource(bytes, file, COMMENT), file, true)) {
      const text = this.#expand(written, place).trim();
      if (text.startsWith("<")) placing(place, () => this.#obey(text, place, lines));
      else if (text !== "" || written === "") lines.push({ text, place });
    }
  }

  #obey(text: string, place: Place, lines: InputLine[]): void {
    const isKnown = text.startsWith(TRANSFORM) || text.startsWith(INCLUDE);
    if (isKnown !== text.endsWith(">")) {
      const message = isKnown ? "the directive does not end in >" : "the directives are <include> and <transform>";
      throw new InputError("bad-transform", message);
    }
    if (text.startsWith(TRANSFORM)) {
      this.rules.push((this.options.parseRule ?? parseRule)(text, place));
    } else if (!isKnown || this.options.keepIncludes) {
      lines.push({ text, place });
    } else {
      const name = text.slice(INCLUDE.length, -1).trim();
      this.#include(this.#find(name.replace(/^"+|"+$/g, "")), lines);
    }
  }

  /** A macro's value may hold macros, and so may its name. */
  #expand(written: string, place: Place): string {
    if (this.#macros.length === 0) return written;
    let line = written;
    for (let count = 0; line.includes("$("); count++) {
      const macro = this.#macros.find(({ token }) => line.includes(token));
      if (!macro) break;
      if (count === LIMITS.macroExpansions)
        throw new InputError("circular-macro", `the macro ${macro.token} expands without end`, { place });
      const parts = line.split(macro.token);
      const growth = (parts.length - 1) * (macro.value.length - macro.token.length);
      if (line.length + growth > LIMITS.actionLine) throw lineTooLong(place);
      this.#count(Math.max(growth, 0), place);
      line = parts.join(macro.value);
    }
    return line;
  }

  #count(size: number, place?: Place): void {
    this.#size += size;
    if (this.#size <= LIMITS.manifest) return;
    const message = `with its includes and macros, the input is over ${formatSize(LIMITS.manifest)}`;
    throw new InputError("too-large", message, { place });
  }
}
