import { InputError } from "../../base/errors.js";
import type { Action } from "../formats/action.js";
import { hasKnownType } from "../formats/dependency.js";
import { isDirective, leadingMacro, parseSourceAction, sourceLines } from "../formats/source-manifest.js";
import { compareActions, type StyleVersion } from "./action-order.js";
import { layOutAction, type Style } from "./layout.js";

interface Entry {
  readonly action: Action;
  readonly macro: string;
  /** The comments and blank lines above it, which move with it. */
  readonly comments: readonly string[];
}

/**
 * A source manifest in pkgfmt's form: the opening comments, every line that is no action, the actions in order, and
 * the closing comments.
 */
export function restyleManifest(source: string, file: string, style: Style): string {
  const output: string[] = [];
  const entries: Entry[] = [];
  let comments: string[] = [];
  let isOpening = true;
  for (const { text, written } of sourceLines(source, file)) {
    if (text === "" || text.startsWith("#")) {
      (isOpening ? output : comments).push(text);
      continue;
    }
    isOpening = false;
    const macro = leadingMacro(text);
    const rest = text.slice(macro.length);
    const action = isDirective(rest) ? undefined : actionIn(rest);
    if (action) {
      entries.push({ action, macro, comments });
    } else {
      for (const comment of comments) output.push(comment);
      output.push(isDirective(rest) && style.version === "v2" ? keepBreaks(written) : text);
    }
    comments = [];
  }
  for (const entry of sorted(entries, style.version)) {
    // One blank line above an action goes, and two or more stay.
    const above = entry.comments.join("\n");
    if (above !== "") output.push(above);
    output.push(layOutAction(entry.action, entry.macro, style));
  }
  const lines = output.concat(comments);
  return lines.length > 0 ? `${lines.join("\n")}\n` : "";
}

function sorted(entries: Entry[], version: StyleVersion): Entry[] {
  return entries.sort((a, b) => compareActions(a.action, b.action, version));
}

/** Nothing for a line that may become an action only once its macros are expanded. */
function actionIn(line: string): Action | undefined {
  try {
    const action = parseSourceAction(line);
    return action.type === "depend" && !hasKnownType(action) ? undefined : action;
  } catch (error) {
    if (error instanceof InputError) return undefined;
    throw error;
  }
}

function keepBreaks(written: readonly string[]): string {
  const lines = written.length > 1 ? written.map((line) => line.replace(/^\s+/, "    ")) : written;
  return lines.join("\n").trimEnd();
}
