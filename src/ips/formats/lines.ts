import { InputError, type Place } from "../../base/errors.js";
import { readTextFile } from "../../base/text.js";
import { LIMITS } from "../limits.js";

export interface Line {
  readonly text: string;
  readonly place: Place;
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
