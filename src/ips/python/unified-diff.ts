// The differences that Python's difflib finds, which are not always diff(1)'s: Ratcliff and Obershelp's method takes the
// longest run of common lines, and then does the same on each side of it.

const CONTEXT = 3;
/** From this many lines on, one that makes up over a hundredth of the file starts no run. */
const LONG_FILE = 200;
const NOWHERE: readonly number[] = [];

/** Lines of both texts, each end exclusive. */
interface Region {
  readonly from: number;
  readonly fromEnd: number;
  readonly to: number;
  readonly toEnd: number;
}

/** Has no file names in its header, and is empty for equal texts. */
export function unifiedDiff(fromText: string, toText: string): string {
  const from = linesOf(fromText);
  const to = linesOf(toText);
  const hunks: Region[][] = [];
  for (const change of changedRegions(from, to)) {
    const hunk = hunks.at(-1);
    const previous = hunk?.at(-1);
    if (hunk && previous && change.from - previous.fromEnd <= 2 * CONTEXT) hunk.push(change);
    else hunks.push([change]);
  }
  return hunks.length > 0 ? `--- \n+++ \n${hunks.map((hunk) => formatHunk(hunk, from, to)).join("")}` : "";
}

function linesOf(text: string): string[] {
  return text.match(/[^\n]*\n|[^\n]+/g) ?? [];
}

function formatHunk(changes: readonly Region[], from: readonly string[], to: readonly string[]): string {
  const first = changes[0];
  const last = changes.at(-1);
  if (!first || !last) return "";
  const before = Math.min(CONTEXT, first.from);
  const after = Math.min(CONTEXT, from.length - last.fromEnd);
  const marked = (mark: string, lines: readonly string[]): string => (lines.length > 0 ? mark + lines.join(mark) : "");
  let text = `@@ -${range(first.from - before, last.fromEnd + after)} +${range(first.to - before, last.toEnd + after)} @@\n`;
  let at = first.from - before;
  for (const change of changes) {
    text += marked(" ", from.slice(at, change.from));
    text += marked("-", from.slice(change.from, change.fromEnd));
    text += marked("+", to.slice(change.to, change.toEnd));
    at = change.fromEnd;
  }
  return text + marked(" ", from.slice(at, at + after));
}

function range(start: number, end: number): string {
  if (end === start) return `${start},0`;
  return end === start + 1 ? `${end}` : `${start + 1},${end - start}`;
}

/** In order. */
function changedRegions(from: readonly string[], to: readonly string[]): Region[] {
  const runs = new RunFinder(from, to);
  const changes: Region[] = [];
  const pending = [{ region: { from: 0, fromEnd: from.length, to: 0, toEnd: to.length }, atMost: Infinity }];
  for (let next = pending.pop(); next; next = pending.pop()) {
    const { region } = next;
    if (region.from === region.fromEnd && region.to === region.toEnd) continue;
    const core = runs.longest(region, next.atMost);
    const run = widened(core, region, from, to);
    if (run.from === run.fromEnd) {
      changes.push(region);
      continue;
    }
    const atMost = core.fromEnd - core.from;
    pending.push({
      region: { from: run.fromEnd, fromEnd: region.fromEnd, to: run.toEnd, toEnd: region.toEnd },
      atMost,
    });
    pending.push({ region: { from: region.from, fromEnd: run.from, to: region.to, toEnd: run.to }, atMost });
  }
  return changes;
}

/** For each line of `from`, where `to` has it. */
function positionsOf(from: readonly string[], to: readonly string[]): (readonly number[])[] {
  const positions = new Map<string, number[]>();
  to.forEach((line, index) => {
    const earlier = positions.get(line);
    if (earlier) earlier.push(index);
    else positions.set(line, [index]);
  });
  const most = to.length < LONG_FILE ? Infinity : Math.floor(to.length / 100) + 1;
  return from.map((line) => {
    const found = positions.get(line) ?? NOWHERE;
    return found.length > most ? NOWHERE : found;
  });
}

class RunFinder {
  readonly #positions: readonly (readonly number[])[];
  /** By the line of `to` that it ends before: the length of the run last found, and the step that found it. */
  readonly #lengths: Int32Array;
  readonly #steps: Float64Array;
  #step = 0;

  constructor(from: readonly string[], to: readonly string[]) {
    this.#positions = positionsOf(from, to);
    this.#lengths = new Int32Array(to.length + 1);
    this.#steps = new Float64Array(to.length + 1);
  }

  /** The first of the longest. Stopping at `atMost` keeps a file with many small changes from taking quadratic time. */
  longest(region: Region, atMost: number): Region {
    let longest = 0;
    let fromEnd = region.from;
    let toEnd = region.to;
    // No run of an earlier search goes on.
    this.#step++;
    for (let line = region.from; line < region.fromEnd && longest < atMost; line++) {
      const step = ++this.#step;
      const positions = this.#positions[line] ?? NOWHERE;
      // Backwards, so that each run is read before this step overwrites it.
      for (let index = positions.length - 1; index >= 0; index--) {
        const position = positions[index] ?? 0;
        if (position < region.to || position >= region.toEnd) continue;
        const length = this.#steps[position] === step - 1 ? (this.#lengths[position] ?? 0) + 1 : 1;
        this.#lengths[position + 1] = length;
        this.#steps[position + 1] = step;
        if (length < longest || (length === longest && fromEnd <= line)) continue;
        longest = length;
        fromEnd = line + 1;
        toEnd = position + 1;
      }
    }
    return { from: fromEnd - longest, fromEnd, to: toEnd - longest, toEnd };
  }
}

/** Takes in the frequent lines at both ends of a run. */
function widened(run: Region, within: Region, from: readonly string[], to: readonly string[]): Region {
  const roomAbove = Math.min(run.from - within.from, run.to - within.to);
  const roomBelow = Math.min(within.fromEnd - run.fromEnd, within.toEnd - run.toEnd);
  let up = 0;
  let down = 0;
  while (up < roomAbove && from[run.from - up - 1] === to[run.to - up - 1]) up++;
  while (down < roomBelow && from[run.fromEnd + down] === to[run.toEnd + down]) down++;
  return { from: run.from - up, fromEnd: run.fromEnd + down, to: run.to - up, toEnd: run.toEnd + down };
}
