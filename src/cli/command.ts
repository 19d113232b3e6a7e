import type { Logger } from "../base/log.js";

/** What `main` gives each command. */
export interface CommandContext {
  /** The command as the user spelt it: `beadm`, `gharial beadm`, `gharial install`. */
  readonly name: string;
  /** Warnings reach standard error, and under `--debug` so does all the rest. */
  readonly log: Logger;
  /** Aborts with an `InterruptedError` on Ctrl-C, SIGTERM and SIGHUP. */
  readonly signal: AbortSignal;
  readonly debug: boolean;
}

/** Returns the exit status; nothing means 0. What it throws is reported by `main`. */
export type CommandMain = (args: readonly string[], context: CommandContext) => Promise<number | undefined>;

export interface CommandEntry {
  readonly summary: string;
  /** Each command loads only the code that it needs. */
  readonly load: () => Promise<{ main: CommandMain }>;
}

export type CommandTable = Readonly<Record<string, CommandEntry>>;
