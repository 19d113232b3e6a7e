import { GharialError } from "../base/errors.js";
import type { CheckpointData, InputData } from "./checkpoint.js";
import type { DataCache } from "./data/cache.js";
import type { Key } from "./data/key.js";
import type { Step } from "./steps.js";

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
