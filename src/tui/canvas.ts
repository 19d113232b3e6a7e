import type { Action, View } from "../dialogue/view.js";
import type { Focus } from "./controller.js";
import { type Abilities, type Line, lengthOf, type Span } from "./text.js";

/** What each part of a screen is drawn with. */
export interface Canvas {
  readonly width: number;
  readonly abilities: Abilities;
  readonly focus: Focus;
  readonly words: View["words"];
  /** Every text that is not our own passes through it. */
  readonly safe: (text: string) => string;
}

/** Some lines of the screen. */
export interface Part {
  readonly lines: readonly Line[];
  /** Where the focus is, counted from 0, if it is here. The cursor shows there, since screen readers follow it. */
  readonly cursor?: { readonly row: number; readonly column: number };
}

export function stack(parts: readonly Part[]): Part {
  const lines: Line[] = [];
  let cursor: Part["cursor"];
  for (const part of parts) {
    if (part.cursor) cursor = { ...part.cursor, row: lines.length + part.cursor.row };
    lines.push(...part.lines);
  }
  return { lines, cursor };
}

export function drawButtons(
  actions: readonly Action[],
  { focus, safe, width }: Canvas,
  alignment: "left" | "right",
): Part {
  const rows: Span[][] = [[]];
  let cursor: Part["cursor"];
  for (const { id, label, role } of actions) {
    const style = id === focus.id ? "focus" : role === "danger" ? "danger" : role === "primary" ? "bold" : "plain";
    const button: Span = [`[ ${safe(label)} ]`, style];
    if (lengthOf([...(rows.at(-1) ?? []), button]) > width) rows.push([]);
    if (id === focus.id) cursor = { row: rows.length - 1, column: lengthOf(rows.at(-1) ?? []) + 2 };
    rows.at(-1)?.push(button, [" "]);
  }
  const indent = (row: Line = []): number => (alignment === "right" ? Math.max(0, width + 1 - lengthOf(row)) : 0);
  return {
    lines: rows.map((row) => [[" ".repeat(indent(row))], ...row]),
    cursor: cursor && { ...cursor, column: cursor.column + indent(rows[cursor.row]) },
  };
}
