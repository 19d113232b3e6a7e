import { randomUUID } from "node:crypto";
import { InputError } from "../base/errors.js";
import type { Properties } from "../storage/pool.js";
import type { EnvironmentFacts } from "./facts.js";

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

/** The facts of any new boot environment, and the properties that are the file system's. */
export interface NewFacts {
  readonly facts: EnvironmentFacts;
  readonly native: Properties;
}

const MAX_DESCRIPTION = 256;
const MAX_PROPERTIES = 4096;

export function newFacts({ description, properties = {} }: NewEnvironmentOptions): NewFacts {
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
