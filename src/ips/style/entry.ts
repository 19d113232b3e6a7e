import { InputError } from "../../base/errors.js";
import type { Action } from "../formats/action.js";
import { hasKnownType } from "../formats/dependency.js";
import { isDirective, leadingMacro, parseSourceAction } from "../formats/source-manifest.js";
import { compareActions } from "./action-order.js";
import { layOutAction, layOutBare, type Style } from "./layout.js";

/** Three lines in four of a real manifest are a path and no more, or a link's path and target, in unquoted ASCII. */
const BARE = /^(file|dir|link|hardlink) +path=([!#-&(-.0-~][!#-&(-~]*)(?: target=([!#-&(-~]+))?$/;

/** An action in pkgfmt's form. A bare one is parsed only if its path does not settle its place. */
export class Entry {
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
    const text = bare && layOutBare(bare[1] ?? "", bare[2] ?? "", bare[3], style);
    if (text) return new Entry(text, line, bare[2], bare[1]);
    const macro = leadingMacro(line);
    const action = actionIn(line.slice(macro.length));
    return action && new Entry(layOutAction(action, macro, style), action);
  }

  compare(other: Entry, { version }: Style): number {
    const { path } = this;
    const isSettled = path !== undefined && other.path !== undefined && path !== other.path;
    if (isSettled && (version === "v2" || this.type === other.type)) return path < other.path ? -1 : 1;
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
