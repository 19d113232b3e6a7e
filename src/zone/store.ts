import { readdirSync, unlinkSync } from "node:fs";
import { GharialError, unlessMissing } from "../base/errors.js";
import { readIfPresent, syncPath } from "../base/files.js";
import { didYouMean } from "../base/suggest.js";
import { renameNoReplace } from "../base/syscalls.js";
import type { Tree } from "../base/tree.js";
import type { ZoneConfig } from "./config/model.js";
import { isZoneName } from "./config/values.js";

const CONFIG_FOLDER = "/etc/zones";
const FORMAT = 1;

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

interface ZoneFile extends Omit<ZoneConfig, "name"> {
  readonly version: number;
  readonly installation?: Installation;
}

/** One file for each zone, inside the host's boot environment: an older one has its zones as they were. */
export class ZoneStore {
  constructor(readonly tree: Tree) {}

  names(): string[] {
    return this.#entries().map(({ name }) => name);
  }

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
    const hint = didYouMean(name, this.names()) ?? "`zoneadm list -c` shows them.";
    throw new GharialError("no-such-zone", "no such zone is configured", { hint });
  }

  /** The caller holds the zone's lock, here and below. */
  write({ config: { name, properties, resources }, installation }: StoredZone): void {
    const file: ZoneFile = { version: FORMAT, installation, properties, resources };
    this.tree.write(fileOf(name), `${JSON.stringify(file, undefined, 2)}\n`, { sync: true });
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
      .map((entry) => ({
        name: /^(.*)\.json$/.exec(entry.name)?.[1] ?? "",
        plainFile: entry.isFile() ? `${folder}/${entry.name}` : undefined,
      }))
      .filter(({ name }) => isZoneName(name))
      .sort((a, b) => (a.name < b.name ? -1 : 1));
  }
}

function toZone(name: string, text: string | undefined): StoredZone | undefined {
  if (text === undefined) return undefined;
  const { properties, resources, installation } = parseFile(text, fileOf(name));
  return { config: { name, properties, resources }, installation };
}

function fileOf(name: string): string {
  return `${CONFIG_FOLDER}/${name}.json`;
}

function parseFile(text: string, file: string): ZoneFile {
  const damaged = (cause?: unknown): GharialError =>
    new GharialError("bad-zone-file", "this is not a zone's file as zonecfg writes it", { place: { file }, cause });
  let stored: Partial<ZoneFile> | null;
  try {
    stored = JSON.parse(text) as Partial<ZoneFile> | null;
  } catch (cause) {
    throw damaged(cause);
  }
  if (Number(stored?.version) > FORMAT) {
    throw new GharialError("newer-format", "this zone was configured by a newer Gharial", { place: { file } });
  }
  if (typeof stored?.properties !== "object" || !Array.isArray(stored.resources)) throw damaged();
  return stored as ZoneFile;
}
