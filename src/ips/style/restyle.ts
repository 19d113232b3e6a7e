import { InputError } from "../../base/errors.js";
import type { Action } from "../formats/action.js";
import { hasKnownType } from "../formats/dependency.js";
import {
  isDirective,
  leadingMacro,
  parseSourceAction,
  type SourceLine,
  sourceLines,
} from "../formats/source-manifest.js";
import { compareActions } from "./action-order.js";
import { layOutAction, layOutBare, type Style } from "./layout.js";

/** Three lines in four of a real manifest are a path and no more, or a link's path and target, in unquoted ASCII. */
const BARE = /^(file|dir|link|hardlink) +path=([!#-&(-.0-~][!#-&(-~]*)(?: target=([!#-&(-~]+))?$/;

/**
 * A source manifest in pkgfmt's form: the opening comments, every line that is no action, the actions in order, and
 * the closing comments.
 */
export function restyleManifest(source: string, file: string, style: Style): string {
  const entries: Entry[] = [];
  let output = "";
  let comments = "";
  let isOpening = true;
  for (const line of sourceLines(source, file)) {
    const { text } = line;
    if (text === "" || text[0] === "#") {
      if (isOpening) output += `${text}\n`;
      else comments += `${text}\n`;
      continue;
    }
    isOpening = false;
    const entry = Entry.of(text, style);
    if (entry) {
      // One blank line above an action goes, and two or more stay.
      if (comments !== "\n") entry.comments = comments;
      entries.push(entry);
    } else {
      output += `${comments}${layOutOther(line, style)}\n`;
    }
    comments = "";
  }
  entries.sort((a, b) => a.compare(b, style));
  return output + entries.map((entry) => `${entry.comments}${entry.text}\n`).join("") + comments;
}

/** In `v2`, a directive keeps its line breaks. */
function layOutOther({ text, written }: SourceLine, { version }: Style): string {
  if (version !== "v2" || !isDirective(text.slice(leadingMacro(text).length))) return text;
  const lines = written.length > 1 ? written.map((line) => line.replace(/^\s+/, "    ")) : written;
  return lines.join("\n").trimEnd();
}

/** An action in pkgfmt's form. A bare one is parsed only if its path does not decide its place in the order. */
class Entry {
  /** The comments and blank lines above it, which move with it. */
  comments = "";
  #action: Action | undefined;

  private constructor(
    readonly text: string,
    private readonly source: string | Action,
    /** Of a bare action. */
    private readonly path?: string,
    private readonly type?: string,
  ) {}

  /** Nothing for a directive, or for a line that may become an action only once its macros are expanded. */
  static of(line: string, style: Style): Entry | undefined {
    const bare = BARE.exec(line);
    const type = bare?.[1];
    const path = bare?.[2];
    const text = type && path && layOutBare(type, path, bare[3], style);
    if (text) return new Entry(text, line, path, type);
    const macro = leadingMacro(line);
    const action = actionIn(line.slice(macro.length));
    return action && new Entry(layOutAction(action, macro, style), action);
  }

  compare(other: Entry, { version }: Style): number {
    const { path } = this;
    const pathsDiffer = path !== undefined && other.path !== undefined && path !== other.path;
    if (pathsDiffer && (version === "v2" || this.type === other.type)) return path < other.path ? -1 : 1;
    return compareActions(this.#parsed(), other.#parsed(), version);
  }

  #parsed(): Action {
    return typeof this.source === "string" ? (this.#action ??= parseSourceAction(this.source)) : this.source;
  }
}

function actionIn(line: string): Action | undefined {
  if (isDirective(line)) return undefined;
  try {
    const action = parseSourceAction(line);
    return action.type === "depend" && !hasKnownType(action) ? undefined : action;
  } catch (error) {
    if (error instanceof InputError) return undefined;
    throw error;
  }
}
