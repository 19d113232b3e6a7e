import { randomUUID } from "node:crypto";
import { InputError } from "../base/errors.js";
import type { Properties } from "../storage/pool.js";
import { activate, activateOnce } from "./activate.js";
import { undoneOnFailure } from "./change.js";
import { type EnvironmentFacts, encodeFacts } from "./facts.js";
import { publish } from "./menu.js";
import { datasetOf } from "./names.js";
import { tryMakeResident } from "./residence.js";
import { takeSnapshot } from "./snapshots.js";
import type { Environment, EnvironmentList } from "./list.js";
import type { System } from "./system.js";
import { withClonedZones } from "./zones.js";

export interface NewEnvironmentOptions {
  /** Also its title in the boot menu. */
  readonly description?: string;
  /** The file system's, such as `compression`, or your own, which have a colon in their name. */
  readonly properties?: Properties;
  /** Makes it the default, or has it boot next time only. */
  readonly activate?: boolean | "once";
}

export interface CreateOptions extends NewEnvironmentOptions {
  /** A boot environment, or a snapshot as `BE@NAME`. By default the running one, or else the next to boot. */
  readonly from?: string;
  /** How many levels of child datasets are cloned; all by default. The others become empty folders. */
  readonly depth?: number;
}

const MAX_DESCRIPTION = 256;
const MAX_PROPERTIES = 4096;

export async function create(
  system: System,
  list: EnvironmentList,
  name: string,
  options: CreateOptions,
  facts: Partial<EnvironmentFacts> = {},
): Promise<void> {
  await undoneOnFailure(system, name, list, async () => {
    await putInMenu(system, await clone(system, list, name, options, facts), options);
  });
}

/** Makes the datasets, and leaves the boot pool alone. */
export async function clone(
  system: System,
  list: EnvironmentList,
  name: string,
  options: CreateOptions,
  more: Partial<EnvironmentFacts> = {},
): Promise<Environment> {
  const { from = list.source.name, depth } = options;
  if (depth !== undefined && !(Number.isInteger(depth) && depth >= 0)) {
    throw new InputError("bad-depth", `the depth must be 0 or a greater whole number, not ${depth}`);
  }
  const { native, facts: given } = newFacts(options);
  const named = from.includes("@") ? list.getSnapshot(from) : undefined;
  const source = list.get(named?.environment ?? from);
  const origin = named ? { name: named.snapshot.name, facts: named.facts } : await takeSnapshot(system, list, source);
  const facts: EnvironmentFacts = {
    ...given,
    parent: source.facts.uuid,
    kernelArguments: origin.facts.kernelArguments ?? source.facts.kernelArguments,
    bootFiles: origin.facts.bootFiles,
    extraEntries: source.facts.extraEntries,
    // A copy of an update that has yet to boot lacks the same changes.
    carryOver: named || source === list.running ? undefined : source.facts.carryOver,
    ...more,
  };
  await withClonedZones(system.pool, list, { source, uuid: facts.uuid }, () =>
    system.pool.clone(origin.name, datasetOf(name), { facts: encodeFacts(facts), properties: native, depth }),
  );
  return { name, dataset: datasetOf(name), origin: origin.name, created: new Date(), children: [], facts };
}

export async function putInMenu(
  system: System,
  environment: Environment,
  options: NewEnvironmentOptions,
): Promise<void> {
  if (options.activate) {
    await (options.activate === "once" ? activateOnce : activate)(system, environment);
  } else {
    await tryMakeResident(system, environment);
    await publish(system);
  }
}

/** The facts of any new boot environment, and the properties that are the pool's affair. */
export function newFacts({ description, properties = {} }: NewEnvironmentOptions): {
  facts: EnvironmentFacts;
  native: Properties;
} {
  if (description !== undefined) checkDescription(description);
  const own = Object.entries(properties).filter(([name]) => name.includes(":"));
  if (Buffer.byteLength(JSON.stringify(own)) > MAX_PROPERTIES) {
    throw new InputError("bad-property", `the properties are longer than the limit of ${MAX_PROPERTIES} bytes`);
  }
  return {
    native: Object.fromEntries(Object.entries(properties).filter(([name]) => !name.includes(":"))),
    facts: {
      uuid: randomUUID(),
      policies: ["static"],
      kernelArguments: [],
      description: description?.trim() ? description : undefined,
      properties: own.length > 0 ? Object.fromEntries(own) : undefined,
    },
  };
}

export function checkDescription(description: string): void {
  if (/\p{Cc}/u.test(description)) {
    throw new InputError("bad-description", "a description is one line, without control characters");
  }
  if (description.length > MAX_DESCRIPTION) {
    throw new InputError(
      "bad-description",
      `the description is longer than the limit of ${MAX_DESCRIPTION} characters`,
    );
  }
}
