import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import {
  type Checkpoint,
  Engine,
  type EngineOptions,
  FolderWorkspace,
  Logger,
  StepCache,
} from "../../src/engine/index.js";
import { scratch } from "../support/commands.js";

export const step = (name: string, rest: Partial<Checkpoint<unknown>> = {}): Checkpoint<unknown> => ({
  name,
  run: () => undefined,
  ...rest,
});

export function recordingLogger() {
  const log = new Logger();
  const lines: string[] = [];
  const percents: number[] = [];
  log.addHandler({
    log: ({ logger, level, message }) => lines.push(`${logger} ${level} ${message}`),
    progress: ({ percent }) => percents.push(percent),
  });
  return { log, lines, percents };
}

/** A job on disk. Each call of `start` gives an engine that knows only what a new process would. */
export function jobOnDisk(stepCache?: StepCache, home = scratchInMemory()) {
  const workspace = new FolderWorkspace(join(home, "work"));
  const stateFolder = join(home, "state");
  const ran: string[] = [];
  const { log, lines } = recordingLogger();

  /** A step that leaves a file of its name, and then does what `rest.run` says. */
  const writer = (name: string, rest: Partial<Checkpoint<unknown>> = {}) =>
    step(name, {
      ...rest,
      run: (context) => {
        ran.push(name);
        writeFileSync(join(workspace.path, name), "", { flag: "wx" });
        return rest.run?.(context);
      },
    });

  const start = (steps: Checkpoint<unknown>[], options: EngineOptions = {}) => {
    ran.length = 0;
    const engine = new Engine({ log, workspace, stateFolder, stepCache, ...options });
    for (const checkpoint of steps) engine.register(checkpoint);
    return engine;
  };
  return { home, workspace, stateFolder, ran, lines, writer, start, files: () => readdirSync(workspace.path).sort() };
}

export const newCache = (maxBytes?: number) => new StepCache(join(scratch(), "steps"), { maxBytes });

export function fail(): never {
  throw new Error("it broke");
}

/** A snapshot flushes its whole file system, which is slow on one that other tests are filling. */
export function scratchInMemory() {
  const folder = mkdtempSync("/dev/shm/gharial-test-");
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}
