// What a detached zone says of itself, in a file beside its root.
import { existsSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod/mini";
import { GharialError, InputError } from "../base/errors.js";
import { isJsonObject, StoredFormat } from "../base/json.js";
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

const DETACHED = new StoredFormat<Detached>({
  name: "a detached zone's description",
  version: FORMAT,
  schema: z.object({
    config: z.pipe(z.custom<ZoneConfig>(isJsonObject), z.transform(checked)),
    uuid: z.string().check(z.regex(/^[\da-f-]{36}$/)),
    suite: z.optional(z.string()),
    packages: z.record(z.string(), z.coerce.string()),
  }),
  damaged: badDetached,
  newer: (file, version) => badDetached(file, `its format is ${version}, and this Gharial knows ${FORMAT}`),
});

export function formatDetached(detached: Detached): string {
  return `${DETACHED.stringify(detached, 2)}\n`;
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
  return DETACHED.parse(text, file);
}

function badDetached(file: string, cause: unknown): InputError {
  return new InputError("bad-detached", "this is not what `zoneadm detach` writes", { place: { file }, cause });
}

/** It comes from another machine, so it goes through the checks that zonecfg's input does. */
function checked({ name, properties, resources }: ZoneConfig): ZoneConfig {
  if (!isZoneName(name)) throw new Error("its name is malformed");
  const draft = new Draft({ name, properties: {}, resources: [] });
  for (const [property, value] of Object.entries(properties)) draft.set(property, value);
  for (const resource of resources) {
    draft.add(resource.type);
    for (const [property, value] of Object.entries(resource.properties)) draft.set(property, value);
    draft.end();
  }
  return draft.config;
}
