// The differences that Python's difflib finds, which are not always diff(1)'s: Ratcliff and Obershelp's method takes the
// longest run of common lines, and then does the same on each side of it.
import { ensure } from "../collections.js";

const CONTEXT = 3;
/** From this many lines on, one that makes up over a hundredth of the file starts no run. */
const LONG_FILE = 200;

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
  const marked = (mark: string, lines: readonly string[]): string => lines.map((line) => mark + line).join("");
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
  const positions = positionsOf(to);
  const changes: Region[] = [];
  const pending = [{ region: { from: 0, fromEnd: from.length, to: 0, toEnd: to.length }, atMost: Infinity }];
  for (let next = pending.pop(); next; next = pending.pop()) {
    const { region } = next;
    if (region.from === region.fromEnd && region.to === region.toEnd) continue;
    const core = longestRun(from, positions, region, next.atMost);
    const run = widened(core, region, from, to);
    if (run.from === run.fromEnd) {
      changes.push(region);
      continue;
    }
    const atMost = core.fromEnd - core.from;
    pending.push({ region: { ...region, from: run.fromEnd, to: run.toEnd }, atMost });
    pending.push({ region: { ...region, fromEnd: run.from, toEnd: run.to }, atMost });
  }
  return changes;
}

function positionsOf(lines: readonly string[]): Map<string, number[]> {
  const positions = new Map<string, number[]>();
  for (const [index, line] of lines.entries()) ensure(positions, line, () => []).push(index);
  const most = lines.length < LONG_FILE ? Infinity : Math.floor(lines.length / 100) + 1;
  for (const [line, found] of positions) if (found.length > most) positions.delete(line);
  return positions;
}

/** The first of the longest. Stopping at `atMost` keeps a file with many small changes from taking quadratic time. */
function longestRun(
  from: readonly string[],
  positions: ReadonlyMap<string, readonly number[]>,
  region: Region,
  atMost: number,
): Region {
  let best: Region = { ...region, fromEnd: region.from, toEnd: region.to };
  let longest = 0;
  let runsAbove = new Map<number, number>();
  for (let line = region.from; line < region.fromEnd && longest < atMost; line++) {
    const runs = new Map<number, number>();
    for (const position of positions.get(from[line] ?? "") ?? []) {
      if (position < region.to || position >= region.toEnd) continue;
      const length = (runsAbove.get(position - 1) ?? 0) + 1;
      runs.set(position, length);
      if (length <= longest) continue;
      longest = length;
      best = { from: line + 1 - length, fromEnd: line + 1, to: position + 1 - length, toEnd: position + 1 };
    }
    runsAbove = runs;
  }
  return best;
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
