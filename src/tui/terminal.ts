import { emitKeypressEvents, type Key } from "node:readline";
import type { ReadStream, WriteStream } from "node:tty";
import { InterruptedError } from "../base/errors.js";
import type { Dialogue } from "../dialogue/dialogue.js";
import type { Part } from "./canvas.js";
import { Controller } from "./controller.js";
import { drawScreen } from "./screen.js";
import { type Abilities, clip, type Line, type Style, widthOf } from "./text.js";

/** The parameters of the escape sequence for each style that has one. */
type Palette = Readonly<Partial<Record<Style, string>>>;

const COLOURED: Palette = {
  faint: "2",
  bold: "1",
  focus: "30;46",
  bar: "30;46",
  input: "4",
  accent: "36",
  good: "32",
  warning: "33",
  danger: "1;31",
};
const MONOCHROME: Palette = { bold: "1", focus: "7", bar: "7", input: "4", warning: "1", danger: "1" };

/** A terminal without a second screen ignores the first of each, and is cleared instead. */
const ENTER = "\x1b[?1049h\x1b[?7l";
const LEAVE = "\x1b[m\x1b[H\x1b[J\x1b[?7h\x1b[?25h\x1b[?1049l";

/** The whole screen and each key, until it is disposed of. */
class Terminal implements Disposable {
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
  draw({ lines, cursor }: Part): void {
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
      return styles[style] === undefined || shown === "" ? shown : `\x1b[${styles[style]}m${shown}\x1b[m`;
    });
    return parts.join("");
  }
}

export interface ShowOptions {
  readonly abilities: Abilities;
  readonly signal: AbortSignal;
  /** Is called once the first screen is drawn. */
  readonly onShown?: () => void;
}

/** Runs a dialogue on this terminal to its end, and leaves the terminal as it was, whatever that end is. */
export async function showOnTerminal(dialogue: Dialogue, { abilities, signal, onShown }: ShowOptions): Promise<void> {
  const controller = new Controller(dialogue);
  const failure = new AbortController();
  const stop = AbortSignal.any([signal, failure.signal]);
  let pending: NodeJS.Immediate | undefined;
  const guarded = (work: () => void): void => {
    try {
      if (!stop.aborted) work();
    } catch (error) {
      failure.abort(error);
    }
  };
  const draw = (): void => terminal.draw(drawScreen(dialogue.view(), controller, abilities, terminal.size));
  // Pasted text comes as many keys at once, and needs one frame.
  const drawSoon = (): void => {
    clearImmediate(pending);
    pending = setImmediate(guarded, draw);
  };
  const repaint = (): void => {
    terminal.forget();
    drawSoon();
  };
  const onKey = (key: Key): void => {
    if (key.ctrl && key.name === "c") throw new InterruptedError();
    if (key.ctrl && key.name === "l") terminal.forget();
    else controller.press(key);
    drawSoon();
  };
  using terminal: Terminal = new Terminal(process.stdin, process.stdout, abilities, (key) => guarded(() => onKey(key)));
  process.stdout.on("resize", repaint);
  try {
    draw();
    onShown?.();
    for (let view = dialogue.view(); !view.isOver; view = dialogue.view()) {
      drawSoon();
      await dialogue.changed(view.revision, stop).catch(() => stop.throwIfAborted());
    }
  } finally {
    clearImmediate(pending);
    process.stdout.off("resize", repaint);
  }
}
