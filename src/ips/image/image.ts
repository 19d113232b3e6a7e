import { existsSync, readFileSync, statSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import * as z from "zod/mini";
import { GharialError, hasCode } from "../../base/errors.js";
import { writeFileAtomic } from "../../base/files.js";
import type { StoredFormat } from "../../base/json.js";
import { hasUnfinishedWork, recover } from "../apply/journal.js";
import { own } from "../collections.js";
import { tryRecordLock } from "../disk.js";
import type { Action } from "../formats/action.js";
import type { CatalogPackage } from "../formats/catalog.js";
import { readActions } from "../formats/compact-manifest.js";
import { type Digest, isPayloadName } from "../formats/payloads.js";
import type { TagFilter } from "../formats/tags.js";
import { Version } from "../formats/version.js";
import { filterFor, PARENT_FILE, type ParentState, readParent } from "../linked/parent.js";
import type { Mediation } from "../plan/mediation.js";
import { recordFormat, uncheckedList, uncheckedRecord } from "../records.js";
import {
  DEFAULT_PROPERTIES,
  type Freeze,
  type ImageConfig,
  type MediatorChoice,
  type PropertyValue,
  type Publisher,
} from "./config.js";

export const SYSTEM_METADATA = "var/pkg";
export const USER_METADATA = ".org.opensolaris,pkg";
export const CONFIG_FILE = "image.json";
export const STATE_FILE = "state/installed.json";

export interface InstalledPackage extends CatalogPackage {
  /** ISO times. */
  readonly installed: string;
  readonly updated?: string | undefined;
  /** By path, the hashes of ELF files that an update left in place, since the new ones would have run the same. */
  readonly retained?: Readonly<Record<string, Digest>> | undefined;
}

export interface ImageState {
  /** By name. */
  readonly packages: ReadonlyMap<string, InstalledPackage>;
  /** The one in force for each mediator. */
  readonly mediations: Readonly<Record<string, Mediation>>;
}

const CONFIG_FORMAT = recordFormat<Omit<ImageConfig, "version">>(
  "an image's configuration",
  z.looseObject({
    type: z.enum(["full", "partial", "user"]),
    hosted: z.boolean(),
    variants: uncheckedRecord<string>(),
    facets: uncheckedRecord<boolean>(),
    properties: uncheckedRecord<PropertyValue>(),
    publishers: uncheckedList<Publisher>(),
    mediators: uncheckedRecord<MediatorChoice>(),
    frozen: uncheckedRecord<Freeze>(),
    avoided: uncheckedList<string>(),
  }),
);
const STATE_FORMAT = recordFormat(
  "the list of installed packages",
  z.object({
    packages: uncheckedList<Omit<InstalledPackage, "version">>(),
    mediations: z.optional(uncheckedRecord<Mediation>()),
  }),
);

/** A tree that packages are installed in. It reads what it is asked for, and no more. */
export class Image {
  #config: ImageConfig | undefined;
  #state: ImageState | undefined;
  #parent: ParentState | null | undefined;

  private constructor(
    readonly root: string,
    /** The folder of its records, relative to the root. */
    readonly metadata: string,
  ) {}

  /** Opens the image at `root`. What a killed operation left is finished or undone first, if we may write. */
  static open(root: string): Image {
    const metadata = metadataOf(root);
    if (metadata === undefined) throw noImage(root);
    const image = new Image(resolve(root), metadata);
    try {
      if (hasUnfinishedWork(image)) image.lock()[Symbol.dispose]();
    } catch (error) {
      if (!hasCode(error, "image-locked", "read-only-image")) throw error;
    }
    return image;
  }

  /** The image that `folder` lies in. */
  static find(folder: string): Image {
    for (let root = resolve(folder); ; root = dirname(root)) {
      if (metadataOf(root) !== undefined) return Image.open(root);
      if (root === "/") throw noImage(folder, "in or above");
    }
  }

  get config(): ImageConfig {
    return (this.#config ??= { version: 1, ...readRecord(CONFIG_FORMAT, this.path(CONFIG_FILE)) });
  }

  get state(): ImageState {
    return (this.#state ??= readState(this.path(STATE_FILE)));
  }

  /** What it knows of its parent, if it is a child image. */
  get parent(): ParentState | undefined {
    if (this.#parent === undefined) this.#parent = readParent(this.path(PARENT_FILE)) ?? null;
    return this.#parent ?? undefined;
  }

  get packages(): InstalledPackage[] {
    return [...this.state.packages.values()];
  }

  get filter(): TagFilter {
    return filterFor(this.config, this.parent);
  }

  /** Whether this is the running system. */
  get isLive(): boolean {
    const ours = statSync(this.root);
    const running = statSync("/");
    return ours.dev === running.dev && ours.ino === running.ino;
  }

  /** A path among the image's records. */
  path(...parts: readonly string[]): string {
    return join(this.root, this.metadata, ...parts);
  }

  property(name: keyof typeof DEFAULT_PROPERTIES): string {
    return String(own(this.config.properties, name) ?? DEFAULT_PROPERTIES[name]);
  }

  /** The first in the search order. */
  get preferredPublisher(): Publisher | undefined {
    const { publishers } = this.config;
    return publishers.find(({ enabled }) => enabled) ?? publishers[0];
  }

  /** By name or alias. */
  publisher(name: string): Publisher | undefined {
    const { publishers } = this.config;
    return publishers.find((one) => one.name === name) ?? publishers.find((one) => one.alias === name);
  }

  manifestBytes({ entry }: CatalogPackage): Buffer {
    return readFileSync(this.path("manifests", entry.hash));
  }

  manifestText({ entry }: CatalogPackage): string {
    return readFileSync(this.path("manifests", entry.hash), "utf8");
  }

  /** All the actions of an installed package, whatever their variants and facets. */
  manifest(installed: CatalogPackage): Action[] {
    return readActions(this.manifestBytes(installed), this.path("manifests", installed.entry.hash));
  }

  /** Keeps other writers out until disposed of. Everything is read anew after it. */
  lock(): Disposable {
    const lock = this.#takeLock();
    try {
      recover(this);
    } catch (error) {
      lock[Symbol.dispose]();
      throw error;
    }
    this.reload();
    return lock;
  }

  reload(): void {
    this.#config = undefined;
    this.#state = undefined;
    this.#parent = undefined;
  }

  /** The caller holds the lock. */
  saveConfig(config: ImageConfig): void {
    writeFileAtomic(this.path(CONFIG_FILE), formatConfig(config));
    this.#config = config;
  }

  #takeLock(): Disposable {
    try {
      const lock = tryRecordLock(this.path("lock"));
      if (lock) return lock;
    } catch (cause) {
      if (!hasCode(cause, "EACCES", "EROFS", "EPERM")) throw cause;
      const hint = "Run it again as the image's owner, or with sudo.";
      throw new GharialError("read-only-image", `cannot change the image at ${this.root}`, { cause, hint });
    }
    throw new GharialError("image-locked", `the image at ${this.root} is in use by another process`, {
      hint: "Try again when that has finished.",
    });
  }
}

export function metadataOf(root: string): string | undefined {
  return [SYSTEM_METADATA, USER_METADATA].find((folder) => existsSync(join(root, folder, CONFIG_FILE)));
}

export function formatConfig(config: ImageConfig): string {
  return `${CONFIG_FORMAT.stringify(config, 2)}\n`;
}

export function formatState({ packages, mediations }: ImageState): string {
  const records = [...packages.values()].map(({ version, ...record }) => record);
  return STATE_FORMAT.stringify({ packages: records, mediations });
}

function readRecord<T extends object>(format: StoredFormat<T>, file: string): T {
  const stored = format.read(file);
  if (!stored) throw new GharialError("damaged-state", `${file} is missing`);
  return stored;
}

function readState(file: string): ImageState {
  const stored = readRecord(STATE_FORMAT, file);
  // A hash becomes a file's name, and a zone's records are not to be trusted by its host.
  if (!stored.packages.every(({ entry }) => isPayloadName(entry.hash))) {
    throw new GharialError("damaged-state", `${file} is damaged: a package has no valid hash`);
  }
  const packages = stored.packages.map((record) => ({ ...record, version: Version.parse(record.entry.version) }));
  return { packages: new Map(packages.map((one) => [one.name, one])), mediations: stored.mediations ?? {} };
}

function noImage(root: string, where: string = "at"): GharialError {
  const isForeign = [SYSTEM_METADATA, USER_METADATA].some((folder) => existsSync(join(root, folder, "pkg5.image")));
  return new GharialError("no-image", `there is no image ${where} ${root}`, {
    hint: isForeign
      ? "Another implementation of pkg made that one. `pkg update-format` converts it, and the other can then no longer use it."
      : "Name one with -R, or make one with `pkg image-create`.",
  });
}
