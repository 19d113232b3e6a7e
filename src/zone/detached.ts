// What a detached zone says of itself, in a file beside its root.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { GharialError, InputError } from "../base/errors.js";
import { MiB } from "../base/size.js";
import { readTextFile } from "../base/text.js";
import { Draft } from "./config/draft.js";
import type { ZoneConfig } from "./config/model.js";
import { isZoneName } from "./config/values.js";

export const DETACHED_FILE = "detached.json";
export const MAX_DETACHED_SIZE = 4 * MiB;
const FORMAT = 1;

export interface Detached {
  readonly config: ZoneConfig;
  readonly uuid: string;
  /** Its release of Debian, and the versions of its packages. */
  readonly suite?: string;
  readonly packages: Readonly<Record<string, string>>;
}

export function formatDetached(detached: Detached): string {
  return `${JSON.stringify({ version: FORMAT, ...detached }, undefined, 2)}\n`;
}

export function isDetached(zonepath: string): boolean {
  return existsSync(join(zonepath, DETACHED_FILE));
}

/** Its zonepath is where it was found, whatever it was before. */
export function readDetached(zonepath: string): Detached {
  if (!isDetached(zonepath)) throw new GharialError("not-detached", `${zonepath} holds no detached zone`);
  const file = join(zonepath, DETACHED_FILE);
  const { config, ...others } = parseDetached(readTextFile(file, MAX_DETACHED_SIZE).text, file);
  const moved = new Draft(config);
  moved.set("zonepath", zonepath);
  return { ...others, config: moved.config };
}

export function parseDetached(text: string, file: string): Detached {
  try {
    const { version, config, uuid, suite, packages } = JSON.parse(text) as Detached & { version: unknown };
    if (version !== FORMAT) throw new Error(`its format is ${String(version)}, and this Gharial knows ${FORMAT}`);
    if (!/^[\da-f-]{36}$/.test(uuid) || !isZoneName(config.name)) throw new Error("its name or uuid is malformed");
    const versions = Object.entries<unknown>(packages).map(([name, value]) => [name, String(value)] as const);
    return { config: checked(config), uuid, suite, packages: Object.fromEntries(versions) };
  } catch (cause) {
    throw new InputError("bad-detached", "this is not what `zoneadm detach` writes", { place: { file }, cause });
  }
}

/** It comes from another machine, so it goes through the checks that zonecfg's input does. */
function checked({ name, properties, resources }: ZoneConfig): ZoneConfig {
  const draft = new Draft({ name, properties: {}, resources: [] });
  for (const [property, value] of Object.entries(properties)) draft.set(property, value);
  for (const resource of resources) {
    draft.add(resource.type);
    for (const [property, value] of Object.entries(resource.properties)) draft.set(property, value);
    draft.end();
  }
  return draft.config;
}
