import { GharialError } from "../base/errors.js";
import type { DataCache } from "./data/cache.js";
import { digestOf, isRecord, whyNotJson } from "./json.js";
import { dataForInputs, type Step } from "./steps.js";

export interface Identity {
  /** The hash of a step's name, arguments and inputs, and of the identity of the step before. */
  readonly identity: string;
  /** A short hash of each input, by its dotted name. It tells what differs, and holds no value. */
  readonly inputs: Readonly<Record<string, string>>;
}

export interface IdentifiedStep extends Step, Identity {
  /** Its identity for the step cache, which leaves out all local inputs. */
  readonly lineage: string;
  /** The same, with the step's own local inputs. */
  readonly localLineage: string;
  /** Asks for the inputs again, and tells whether they are still the same. */
  inputsHold(): Promise<boolean>;
}

const NAMED_DIFFERENCES = 6;

/** Asks `steps`, which start with the first of `all`, for their inputs. */
export async function identify(
  steps: readonly Step[],
  all: readonly Step[],
  data: DataCache,
  signal: AbortSignal,
): Promise<IdentifiedStep[]> {
  const identified: IdentifiedStep[] = [];
  for (const step of steps) {
    const { name, checkpoint, args, givenArgs, log } = step;
    const context = { args, log, signal, data: dataForInputs(step, all, data) };
    const inputs = await checkpoint.inputs?.(context);
    const localInputs = await checkpoint.localInputs?.(context);
    const flaw = whyNotJson({ inputs, localInputs });
    if (flaw !== undefined) throw new GharialError("bad-checkpoint", `step "${name}" needs plain data, but ${flaw}`);
    const previous = identified.at(-1);
    const digest = digestOf(inputs);
    const named = [{ args: givenArgs }, inputs, localInputs].flatMap((part) => flatten(part, ""));
    const lineage = digestOf([previous?.lineage, checkpoint.cacheName ?? name, givenArgs, digest]);
    identified.push({
      ...step,
      identity: digestOf([previous?.identity, name, givenArgs, digest, localInputs]),
      lineage,
      localLineage: digestOf([lineage, localInputs]),
      inputs: Object.fromEntries(named.map(([path, value]) => [path, digestOf(value).slice(0, 12)])),
      inputsHold: async () => digestOf(await checkpoint.inputs?.(context)) === digest,
    });
  }
  return identified;
}

/** The names of the inputs that differ between any of the pairs, for a message. */
export function describeDifferences(pairs: readonly (readonly [Identity, Identity])[]): string {
  const differing = pairs.flatMap(([{ inputs: before }, { inputs: after }]) =>
    Object.keys({ ...before, ...after }).filter((name) => before[name] !== after[name]),
  );
  const names = [...new Set(differing)];
  const more = names.length - NAMED_DIFFERENCES;
  return names.slice(0, NAMED_DIFFERENCES).join(", ") + (more > 0 ? ` and ${more} more` : "");
}

function flatten(value: unknown, path: string): [string, unknown][] {
  if (value === undefined) return [];
  if (!isRecord(value)) return [[path || "inputs", value]];
  return Object.entries(value).flatMap(([name, member]) => flatten(member, path === "" ? name : `${path}.${name}`));
}
