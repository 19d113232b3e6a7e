import * as z from "zod/mini";
import { InputError } from "../../base/errors.js";
import { isJsonObject, tryParseJson } from "../../base/json.js";
import type { Facts, Properties } from "../pool.js";

/** Marks a pool as ours, and holds the format's version. */
export const POOL_TAG = "org.gharial:pool";
/** These two hold a `Tag`. They differ, since a snapshot inherits whatever its dataset has. */
export const DATASET_TAG = "org.gharial:dataset";
export const SNAPSHOT_TAG = "org.gharial:snapshot";
export const VOLUME_TAG = "org.gharial:volume";
/** Names a change of several steps while it is under way. */
export const PENDING = "org.gharial:pending";
export const FORMAT = 1;

const LIBBE = "org.opensolaris.libbe";
const ENCRYPTION = ["encryption", "keyformat", "keylocation"];

export type Tag = z.infer<typeof tagSchema>;

const tagSchema = z.looseObject({
  /** Stays with a dataset through renames. A snapshot has that of the dataset that it was taken of. */
  key: z.string(),
  /** In milliseconds, which ZFS's own time lacks. */
  created: z.number(),
  facts: z.custom<Facts>(isJsonObject),
  mountpoint: z.optional(z.string()),
});
const anyJson = z.unknown();

/** ZFS itself judges all but the few that are ours to set. */
export function checkProperties(properties: Properties = {}): void {
  for (const name of Object.keys(properties)) {
    if (ENCRYPTION.includes(name)) {
      const hint = "A pool's `encryption` in the manifest encrypts all its datasets.";
      throw new InputError("bad-property", `the property "${name}" cannot be given for a dataset`, { hint });
    }
    if (["mountpoint", "canmount"].includes(name) || isOurs(name)) {
      throw new InputError("bad-property", `the property "${name}" is one that Gharial sets`);
    }
    if (!/^\w[^\s=]*$/.test(name)) throw new InputError("bad-property", `"${name}" is not the name of a property`);
  }
}

/** Whether a copy of a dataset gets this setting from its source. Reservations would be paid for twice. */
export function isHandedOn(name: string): boolean {
  return !isOurs(name) && ![...ENCRYPTION, "mountpoint", "canmount", "reservation", "refreservation"].includes(name);
}

/** The tag, and copies of some facts for the tools that know libbe's properties or the user's own. */
export function tagProperties(tag: Tag): Properties {
  const [uuid, policies, own, parent] = ["uuid", "policies", "properties", "parent"].map((name) =>
    tryParseJson(tag.facts[name], anyJson),
  );
  const isAutomatic = Array.isArray(policies) && policies.includes("auto");
  const ofUser = Object.entries(typeof own === "object" ? (own ?? {}) : {}).filter(([name]) => isUserProperty(name));
  return {
    ...Object.fromEntries(ofUser.map(([name, value]) => [name, String(value)])),
    ...(typeof uuid === "string" && {
      [`${LIBBE}:uuid`]: uuid,
      [`${LIBBE}:policy`]: isAutomatic ? "volatile" : "static",
    }),
    // Only a zone's boot environment has a parent and no policy.
    ...(typeof parent === "string" &&
      policies === undefined && {
        [`${LIBBE}:parentbe`]: parent,
        [`${LIBBE}:active`]: "active" in tag.facts ? "on" : "off",
      }),
    [DATASET_TAG]: JSON.stringify(tag),
  };
}

export function parseTag(text: string | undefined): Tag | undefined {
  return tryParseJson(text, tagSchema);
}

export function assignments(properties: Properties): string[] {
  return Object.entries(properties).map(([name, value]) => `${name}=${value}`);
}

export function optionsFor(properties: Properties, flag: string = "-o"): string[] {
  return assignments(properties).flatMap((assignment) => [flag, assignment]);
}

function isOurs(name: string): boolean {
  return name.startsWith("org.gharial:") || name.startsWith(`${LIBBE}:`);
}

function isUserProperty(name: string): boolean {
  return /^[a-z\d][a-z\d._-]*:[a-z\d:._-]*$/.test(name) && !isOurs(name);
}
