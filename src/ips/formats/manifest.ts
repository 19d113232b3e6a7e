import { describeError, InputError, type Place, throwProblems } from "../../base/errors.js";
import { decodeText, readBounded } from "../../base/text.js";
import { LIMITS } from "../limits.js";
import { type Action, parseAction } from "./action.js";

const MOST_PROBLEMS = 20;

/** An action that knows its line, so that a later check can name it. */
export interface PlacedAction {
  readonly action: Action;
  readonly place?: Place;
}

/** Reads a manifest. `file` is what its errors call it. */
export function parseManifest(text: string, file: string = "manifest"): Action[] {
  return parsePlaced(text, file).map(({ action }) => action);
}

export function formatManifest(actions: readonly Action[]): string {
  return actions.map((action) => `${action.toString()}\n`).join("");
}

/** Reads a manifest that a person wrote, in whatever encoding their editor chose. */
export function readManifestFile(path: string): PlacedAction[] {
  return decodeManifest(readBounded(path, LIMITS.manifest), path);
}

export function decodeManifest(bytes: Buffer, file: string): PlacedAction[] {
  const { text, lossy } = decodeText(bytes);
  const placed = parsePlaced(text, file);
  const garbled = lossy ? placed.filter(({ action }) => action.toString().includes("\ufffd")) : [];
  const hint = "Save the manifest as UTF-8.";
  throwProblems(
    garbled.map(({ place }) => new InputError("bad-encoding", "this action is not UTF-8", { place, hint })),
  );
  return placed;
}

/** The values of a package attribute: of `set name=NAME`. */
export function attributeValues(actions: readonly Action[], name: string): readonly string[] {
  return actions.find((action) => action.type === "set" && action.key === name)?.all("value") ?? [];
}

export function isFmriAction({ type, key }: Action): boolean {
  return type === "set" && (key === "pkg.fmri" || key === "fmri");
}

export function hasFlag(actions: readonly Action[], name: string): boolean {
  return attributeValues(actions, name)[0]?.toLowerCase() === "true";
}

/** Runs `check` on each item, and throws all the mistakes found, each with its place. */
export function checkEach<T extends { readonly place?: Place }>(items: Iterable<T>, check: (item: T) => void): void {
  const problems: InputError[] = [];
  for (const item of items) {
    try {
      check(item);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      const problem = new InputError(error.code, error.message, { place: item.place, hint: error.hint });
      if (problems.push(problem) === MOST_PROBLEMS) break;
    }
  }
  throwProblems(problems);
}

/** Gives `place` to a mistake that `work` finds, unless that has a line of its own. */
export function placing<T>(place: Place | undefined, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof InputError) || error.place?.line !== undefined) throw error;
    const message = error.place ? describeError(error) : error.message;
    throw new InputError(error.code, message, { place, hint: error.hint });
  }
}

export function parsePlaced(text: string, file: string): PlacedAction[] {
  const placed: PlacedAction[] = [];
  checkEach(logicalLines(text, file), ({ line, place }) => placed.push({ action: parseAction(line), place }));
  return placed;
}

/**
 * Joins continued lines, and drops comments and blank ones. An action is placed at its last line.
 * One that passes the limit ends the reading there, since what follows is more of the same action.
 */
function* logicalLines(text: string, file: string): Generator<{ line: string; place: Place }> {
  // Only its length is asked while it grows: a look at its content would copy all the pieces each time.
  let line = "";
  let number = 0;
  for (let start = 0; start <= text.length + 1; ) {
    const found = text.indexOf("\n", start);
    const end = found < 0 ? Math.max(start, text.length) : found;
    const physical = text.slice(start, end).trimStart();
    start = end + 1;
    number++;
    const isContinued = physical.endsWith("\\");
    line += isContinued ? physical.slice(0, -1) : physical;
    if (isContinued && line.length <= LIMITS.actionLine) continue;
    if (line !== "" && !line.startsWith("#")) {
      yield { line, place: { file, line: number } };
      if (isContinued) return;
    }
    line = "";
  }
}
