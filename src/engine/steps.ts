import { GharialError, InputError } from "../base/errors.js";
import { LOG_LEVELS, type Logger, type LogLevel } from "../base/log.js";
import { didYouMean } from "../base/suggest.js";
import type { CachePolicy, Checkpoint, CheckpointData, InputData } from "./checkpoint.js";
import type { DataCache } from "./data/cache.js";
import type { Key } from "./data/object.js";
import { whyNotJson } from "./json.js";

export interface RegisterOptions {
  /** Plain data, for the checkpoint's `parseArguments`. */
  readonly args?: unknown;
  /** The least level that its logger lets through. */
  readonly logLevel?: LogLevel;
  /** The step that it goes in front of. The default is after the last. */
  readonly before?: string;
  /** The step that it follows, behind any that were put after that one earlier. */
  readonly after?: string;
}

/** A registered checkpoint, with its defaults filled in. */
export interface Step {
  readonly checkpoint: Checkpoint<unknown>;
  readonly name: string;
  readonly description: string;
  readonly estimate: number;
  readonly reads: readonly Key[];
  readonly writes: readonly Key[];
  readonly cache: CachePolicy;
  readonly givenArgs: unknown;
  readonly args: unknown;
  readonly after: string | undefined;
  readonly log: Logger;
}

const STEP_NAME = /^[A-Za-z0-9_][\w.-]{0,99}$/;
const CACHE_POLICIES: readonly unknown[] = ["keep", "prepare", "never"];

/** Checks all that can be checked before a run. The checkpoint may come from a user's module, so types prove nothing. */
export function makeStep(checkpoint: Checkpoint<unknown>, options: RegisterOptions, parent: Logger): Step {
  const { name, description = name, estimate = 1, reads = [], writes = [], cache = "never" } = checkpoint;
  if (typeof name !== "string" || !STEP_NAME.test(name)) {
    throw new InputError("bad-checkpoint", `${JSON.stringify(name)} is no name for a step`, {
      hint: 'Use 1 to 100 letters, digits, ".", "-" and "_", and do not start with "." or "-".',
    });
  }
  const { args: givenArgs, logLevel, after } = options;
  if (typeof checkpoint.run !== "function") throw refusal(name, "has no run function");
  if (!Number.isFinite(estimate)) throw refusal(name, "has an estimate that is no number");
  if (!isKeyList(reads) || !isKeyList(writes))
    throw refusal(name, "must declare what it reads and writes as lists of keys");
  if (!CACHE_POLICIES.includes(cache))
    throw refusal(name, `has a cache policy other than ${CACHE_POLICIES.join(", ")}`);
  if (cache === "keep" && (checkpoint.final || writes.some((key) => key.half === "volatile"))) {
    throw refusal(name, "cannot be cached, since it is final or writes a volatile key");
  }
  if (logLevel !== undefined && !LOG_LEVELS.includes(logLevel)) {
    throw refusal(name, `has a log level other than ${LOG_LEVELS.join(", ")}`);
  }
  const args = parseArguments(checkpoint, givenArgs);
  const log = parent.child(name, logLevel);
  const weight = estimate > 0 ? estimate : 1;
  return { checkpoint, name, description, estimate: weight, reads, writes, cache, givenArgs, args, after, log };
}

/** The index at which a new step goes. */
export function placeOf(step: Step, steps: readonly Step[], { before, after }: RegisterOptions): number {
  const { name } = step;
  if (steps.some((other) => other.name === name))
    throw new InputError("bad-checkpoint", `there is already a step named "${name}"`);
  if (before !== undefined && after !== undefined) throw refusal(name, "can go before a step or after one, not both");
  let index = before === undefined ? steps.length : indexOfStep(steps, before);
  if (after !== undefined) {
    const group = [after];
    index = indexOfStep(steps, after) + 1;
    for (const other of steps.slice(index)) {
      if (other.after !== undefined && group.includes(other.after)) {
        group.push(other.name);
        index = steps.indexOf(other) + 1;
      }
    }
  }
  const final = steps.find((other) => other.checkpoint.final);
  if (final && step.checkpoint.final) throw refusal(name, `cannot be final, since "${final.name}" is`);
  return index;
}

export function indexOfStep(steps: readonly Step[], name: string): number {
  const names = steps.map((step) => step.name);
  if (names.includes(name)) return names.indexOf(name);
  const hint = didYouMean(name, names) ?? `The steps are: ${names.join(", ")}.`;
  throw new InputError("no-such-step", `there is no step named "${name}"`, { hint });
}

function parseArguments(checkpoint: Checkpoint<unknown>, args: unknown): unknown {
  const flaw = whyNotJson({ args });
  if (flaw !== undefined) throw refusal(checkpoint.name, `needs plain data, but ${flaw}`);
  if (!checkpoint.parseArguments && args !== undefined) throw refusal(checkpoint.name, "takes no arguments");
  try {
    return checkpoint.parseArguments?.(args);
  } catch (cause) {
    throw new InputError("bad-checkpoint", `step "${checkpoint.name}" refuses its arguments`, { cause });
  }
}

function isKeyList(keys: unknown): boolean {
  const isKey = (key: Partial<Key> | null): boolean =>
    typeof key?.name === "string" && (key.half === "persistent" || key.half === "volatile");
  return Array.isArray(keys) && keys.every(isKey);
}

function refusal(name: string, problem: string): InputError {
  return new InputError("bad-checkpoint", `step "${name}" ${problem}`);
}

/** The data cache as a running checkpoint sees it. */
export function dataForRun({ name, reads, writes }: Step, data: DataCache): CheckpointData {
  const readable = [...reads, ...writes];
  return {
    get: (key) => data.get(declared(key, readable, `step "${name}" does not declare that it reads`)),
    set: (key, value) => data.set(declared(key, writes, `step "${name}" does not declare that it writes`), value),
    objectOf: (key) => data.objectOf(declared(key, readable, `step "${name}" does not declare that it reads`)),
    query: (path) => data.query(path),
    words: (path) => data.words(path),
  };
}

/** The data cache without what checkpoints write, so that an identity is the same before a run and in the middle. */
export function dataForInputs({ name, reads }: Step, all: readonly Step[], data: DataCache): InputData {
  const written = all.flatMap((step) => step.writes);
  return {
    get: (key) => {
      if (!includesKey(written, key))
        return data.get(declared(key, reads, `step "${name}" does not declare that it reads`));
      throw new GharialError("undeclared-data", `the inputs of step "${name}" use "${key.name}", which a step writes`);
    },
    words: (path) => data.words(path, { without: written }),
  };
}

/** Refuses a run in which a step would find a key unset. */
export function checkDataFlow(steps: readonly Step[], start: number, data: DataCache): void {
  const written = steps.slice(0, start).flatMap((step) => step.writes);
  for (const { name, reads, writes } of steps.slice(start)) {
    const unset = reads.find((key) => !data.has(key) && !includesKey(written, key));
    if (unset) {
      const message = `step "${name}" reads "${unset.name}", which is not set, and which no step before it writes`;
      throw new GharialError("no-such-data", message);
    }
    written.push(...writes);
  }
}

/** Keys are compared by name, since a module that is loaded later makes its own. */
export function includesKey(keys: readonly Key[], { name, half }: Key): boolean {
  return keys.some((key) => key.name === name && key.half === half);
}

function declared<T>(key: Key<T>, keys: readonly Key[], complaint: string): Key<T> {
  if (includesKey(keys, key)) return key;
  throw new GharialError("undeclared-data", `${complaint} "${key.name}"`);
}
