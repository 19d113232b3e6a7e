import { emitKeypressEvents, type Key } from "node:readline";
import type { ReadStream, WriteStream } from "node:tty";
import type { Abilities } from "./abilities.js";
import { clip, type Line, type Style, widthOf } from "./text.js";

export interface Frame {
  readonly lines: readonly Line[];
  /** From 0. Without it the cursor is hidden. */
  readonly cursor?: { readonly row: number; readonly column: number };
}

const COLOURED: Readonly<Record<Style, string>> = {
  ...{ plain: "", faint: "2", bold: "1", focus: "30;46", bar: "30;46", input: "4" },
  ...{ accent: "36", good: "32", warning: "33", danger: "1;31" },
};
const MONOCHROME: Readonly<Record<Style, string>> = {
  ...{ plain: "", faint: "", bold: "1", focus: "7", bar: "7", input: "4" },
  ...{ accent: "", good: "", warning: "1", danger: "1" },
};

/** A terminal without a second screen ignores the first of each, and is cleared instead. */
const ENTER = "\x1b[?1049h\x1b[?7l";
const LEAVE = "\x1b[m\x1b[H\x1b[J\x1b[?7h\x1b[?25h\x1b[?1049l";

/** The whole screen and each key, until it is disposed of. */
export class Terminal implements Disposable {
  #shown: readonly string[] = [];
  readonly #restore = (): void => {
    this.output.write(LEAVE);
    this.input.setRawMode(false);
  };
  readonly #keypress = (_: unknown, key: Key): void => this.onKey(key);

  constructor(
    private readonly input: ReadStream,
    private readonly output: WriteStream,
    private readonly abilities: Abilities,
    private readonly onKey: (key: Key) => void,
  ) {
    emitKeypressEvents(input);
    input.setRawMode(true).on("keypress", this.#keypress).resume();
    // A terminal that has hung up cannot be restored, and the signal for that ends the work.
    for (const stream of [input, output]) stream.on("error", () => undefined);
    process.on("exit", this.#restore);
    output.write(ENTER);
  }

  /** A serial line has no size of its own. */
  get size(): { columns: number; rows: number } {
    return { columns: this.output.columns || 80, rows: this.output.rows || 24 };
  }

  /** Sends only the lines that changed, which a slow line needs. */
  draw({ lines, cursor }: Frame): void {
    const encoded = lines.map((line) => this.#encode(line));
    const changes = encoded.map((line, row) => (line === this.#shown[row] ? "" : `\x1b[${row + 1}H\x1b[K${line}`));
    const place = cursor ? `\x1b[${cursor.row + 1};${cursor.column + 1}H\x1b[?25h` : "";
    this.output.write(`\x1b[?25l${this.#shown.length === 0 ? "\x1b[H\x1b[J" : ""}${changes.join("")}${place}`);
    this.#shown = encoded;
  }

  /** The next frame is sent whole. */
  forget(): void {
    this.#shown = [];
  }

  [Symbol.dispose](): void {
    process.off("exit", this.#restore);
    this.#restore();
    this.input.off("keypress", this.#keypress).pause();
  }

  #encode(line: Line): string {
    const styles = this.abilities.colour ? COLOURED : MONOCHROME;
    let room = this.size.columns;
    const parts = line.map(([text, style = "plain"]) => {
      const shown = clip(text.replaceAll("\n", " "), room);
      room -= widthOf(shown);
      return styles[style] === "" || shown === "" ? shown : `\x1b[${styles[style]}m${shown}\x1b[m`;
    });
    return parts.join("");
  }
}
