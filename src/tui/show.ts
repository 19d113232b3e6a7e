import type { Key } from "node:readline";
import { InterruptedError } from "../base/errors.js";
import type { Dialogue } from "../dialogue/dialogue.js";
import type { Abilities } from "./abilities.js";
import { Controller } from "./controller.js";
import { drawScreen } from "./screen.js";
import { Terminal } from "./terminal.js";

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
