import { readdirSync, unlinkSync } from "node:fs";
import * as z from "zod/mini";
import { GharialError, unlessMissing } from "../base/errors.js";
import { readIfPresent, syncPath } from "../base/files.js";
import { isJsonObject, StoredFormat } from "../base/json.js";
import { didYouMean } from "../base/suggest.js";
import { renameNoReplace } from "../base/syscalls.js";
import type { Tree } from "../base/tree.js";
import type { Properties, Resource, ZoneConfig } from "./config/model.js";
import { isZoneName } from "./config/values.js";

const CONFIG_FOLDER = "/etc/zones";

export interface Installation {
  readonly state: "incomplete" | "installed";
  readonly uuid: string;
  /** Under which its datasets lie in the pool's `zones`. Without one, its files are a plain folder in the zonepath. */
  readonly folder?: string;
}

export interface StoredZone {
  readonly config: ZoneConfig;
  readonly installation?: Installation;
}

const ZONE_FILE = new StoredFormat<Omit<ZoneConfig, "name"> & Pick<StoredZone, "installation">>({
  name: "a zone's configuration",
  version: 1,
  versionIfAbsent: 1,
  schema: z.object({
    installation: z.optional(
      z.looseObject({ state: z.enum(["incomplete", "installed"]), uuid: z.string(), folder: z.optional(z.string()) }),
    ),
    properties: z.custom<Properties>(isJsonObject),
    resources: z.custom<Resource[]>(Array.isArray),
  }),
  damaged: (file, cause) =>
    new GharialError("bad-zone-file", "this is not a zone's file as zonecfg writes it", { place: { file }, cause }),
  newer: (file) => new GharialError("newer-format", "this zone was configured by a newer Gharial", { place: { file } }),
});

/** One file for each zone, inside the host's boot environment: an older one has its zones as they were. */
export class ZoneStore {
  constructor(readonly tree: Tree) {}

  all(): StoredZone[] {
    // Only a link needs the slow way through the tree.
    return this.#entries().flatMap(
      ({ name, plainFile }) => (plainFile ? toZone(name, readIfPresent(plainFile)) : this.find(name)) ?? [],
    );
  }

  find(name: string): StoredZone | undefined {
    return isZoneName(name) ? toZone(name, this.tree.read(fileOf(name))) : undefined;
  }

  get(name: string): StoredZone {
    const zone = this.find(name);
    if (zone) return zone;
    const names = this.#entries().map((entry) => entry.name);
    const hint = didYouMean(name, names) ?? "`zoneadm list -c` shows them.";
    throw new GharialError("no-such-zone", "no such zone is configured", { hint });
  }

  /** The caller holds the zone's lock, here and below. */
  write({ config: { name, properties, resources }, installation }: StoredZone): void {
    this.tree.write(fileOf(name), `${ZONE_FILE.stringify({ installation, properties, resources }, 2)}\n`, {
      sync: true,
    });
  }

  rename(name: string, newName: string): void {
    renameNoReplace(this.tree.locate(fileOf(name)), this.tree.locate(fileOf(newName)));
  }

  remove(name: string): void {
    unlinkSync(this.tree.locate(fileOf(name)));
    syncPath(this.tree.resolve(CONFIG_FOLDER));
  }

  #entries(): { name: string; plainFile: string | undefined }[] {
    const folder = this.tree.resolve(CONFIG_FOLDER);
    return (unlessMissing(() => readdirSync(folder, { withFileTypes: true })) ?? [])
      .filter(({ name }) => name.endsWith(".json"))
      .map((entry) => ({
        name: entry.name.slice(0, -".json".length),
        plainFile: entry.isFile() ? `${folder}/${entry.name}` : undefined,
      }))
      .filter(({ name }) => isZoneName(name))
      .sort((a, b) => (a.name < b.name ? -1 : 1));
  }
}

function toZone(name: string, text: string | undefined): StoredZone | undefined {
  if (text === undefined) return undefined;
  const { properties, resources, installation } = ZONE_FILE.parse(text, fileOf(name));
  return { config: { name, properties, resources }, installation };
}

function fileOf(name: string): string {
  return `${CONFIG_FOLDER}/${name}.json`;
}
