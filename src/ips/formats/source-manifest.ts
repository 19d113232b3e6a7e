// A source manifest is what a packager writes: actions among comments, macros and pkgmogrify's directives.
import { InputError, type Place } from "../../base/errors.js";
import { formatSize } from "../../base/size.js";
import { decodeText } from "../../base/text.js";
import { LIMITS } from "../limits.js";
import { type Action, parseAction } from "./action.js";

export const COMMENT = /^\s*#/;

export interface SourceLine {
  /** Joined with the lines that continue it, and trimmed. */
  readonly text: string;
  /** The same lines as they stand in the file. */
  readonly written: readonly string[];
  /** Of the last of them. */
  readonly place: Place;
}

/** Decodes a file, and refuses bytes that are not text on any line but those that `expendable` matches. */
export function decodeSource(bytes: Buffer, file: string, expendable?: RegExp): string {
  const { text, lossy } = decodeText(bytes);
  if (!lossy && !text.includes("\0")) return text;
  const isGarbled = (line: string): boolean => line.includes("\0") || (lossy && line.includes("\ufffd"));
  const index = text.split("\n").findIndex((line) => isGarbled(line) && !expendable?.test(line));
  if (index < 0) return text;
  const place = { file, line: index + 1 };
  throw new InputError("bad-encoding", "this line is not UTF-8 text", { place, hint: "Save the file as UTF-8." });
}

/** With `skipsBlanks`, a blank line does not end a continued one, and is given before it. */
export function* sourceLines(text: string, file: string, skipsBlanks: boolean = false): Generator<SourceLine> {
  const lines = text.split("\n");
  if (lines.at(-1) === "") lines.pop();
  let written: string[] = [];
  let joined = "";
  let line = 0;
  for (const physical of lines) {
    const place = { file, line: ++line };
    const trimmed = physical.trim();
    const isContinued = trimmed.endsWith("\\");
    if (joined.length + trimmed.length > LIMITS.actionLine) throw lineTooLong(place);
    if ((written.length === 0 && !isContinued) || (skipsBlanks && trimmed === "")) {
      yield { text: trimmed, written: [physical], place };
      continue;
    }
    written.push(physical);
    joined += isContinued ? trimmed.slice(0, -1) : trimmed;
    if (isContinued) continue;
    yield { text: joined, written, place };
    written = [];
    joined = "";
  }
  if (written.length === 0) return;
  // The reference drops such a line without a word.
  throw new InputError("bad-action", "the file ends in the middle of a continued line", {
    place: { file, line },
    hint: "Remove the last backslash, or add what is missing.",
  });
}

export function lineTooLong(place: Place): InputError {
  return new InputError("too-large", `the line is longer than ${formatSize(LIMITS.actionLine)}`, { place });
}

/** The `$(NAME)` that a line starts with, or nothing. */
export function leadingMacro(line: string): string {
  return line.startsWith("$(") ? line.slice(0, line.indexOf(")") + 1) : "";
}

export function isDirective(line: string): boolean {
  return line.startsWith("<") && line.endsWith(">");
}

/** As `parseAction`, but it also tidies and refuses what the reference's tools do. */
export function parseSourceAction(line: string): Action {
  let action = parseAction(line);
  const { type, attributes } = action;
  if (attributes.has("data") || attributes.has("hash"))
    throw new InputError("bad-action", `a ${type} action cannot have an attribute named data or hash`);
  if (type === "depend" && action.all("fmri").length > 1 && action.all("type").length !== 1) {
    throw new InputError("bad-action", "a dependency on several packages needs one type");
  }
  const path = attributes.get("path");
  if (path !== undefined && !action.hasPath && type !== "unknown") {
    const relative = typeof path === "string" ? path.replace(/^\/+/, "") : "";
    if (relative === "") throw new InputError("bad-action", `the ${type} action has an empty or repeated path`);
    action = action.with({ path: relative });
  }
  const mode = attributes.get("mode");
  return typeof mode === "string" && mode.startsWith("0o") ? action.with({ mode: `0${mode.slice(2)}` }) : action;
}
