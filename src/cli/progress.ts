import { isatty } from "node:tty";
import { printable } from "../base/display.js";
import type { LogHandler, ProgressRecord } from "../base/log.js";
import type { CommandContext } from "./command.js";
import { printError, setStatusLine } from "./output.js";

const BAR_WIDTH = 24;
const PLAIN_STEP_PERCENT = 5;

/** Shows the log's progress on standard error until disposed of: a bar on a terminal, plain lines elsewhere. */
export function showProgress({ log, debug }: CommandContext): Disposable {
  const handler = isatty(2) && process.env.TERM !== "dumb" && !debug ? progressBar() : progressLines();
  log.addHandler(handler);
  return {
    [Symbol.dispose]: () => {
      log.removeHandler(handler);
      setStatusLine("");
    },
  };
}

function progressBar(): LogHandler {
  return {
    progress: (record) => {
      const filled = Math.round((record.percent / 100) * BAR_WIDTH);
      const line = `[${"#".repeat(filled).padEnd(BAR_WIDTH, "-")}] ${describe(record)}`;
      setStatusLine(line.slice(0, (process.stderr.columns || 80) - 1));
    },
  };
}

/** One line for each new step, and for every few per cent within it. */
function progressLines(): LogHandler {
  let shown: ProgressRecord | undefined;
  return {
    progress: (record) => {
      const finished = record.percent === 100 && shown?.percent !== 100;
      if (record.logger === shown?.logger && record.percent < shown.percent + PLAIN_STEP_PERCENT && !finished) return;
      shown = record;
      printError(describe(record));
    },
  };
}

function describe({ percent, message }: ProgressRecord): string {
  return `${String(Math.floor(percent)).padStart(3)}% ${printable(message).replace(/\s+/g, " ")}`;
}
