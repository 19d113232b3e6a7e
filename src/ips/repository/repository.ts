import { existsSync, renameSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { GharialError } from "../../base/errors.js";
import { makeFolders, readIfPresent, removeTree, writeFileAtomic } from "../../base/files.js";
import { hasAtLeast } from "../../base/parse.js";
import { ensure } from "../collections.js";
import { draftName, listFolder, tryRecordLock } from "../disk.js";
import { checkPublisherName, manifestPath, type PackageId } from "../formats/fmri.js";
import { formatIni, type Ini, readIni } from "../formats/ini.js";
import { formatP5i, type PublisherInfo, parseP5i } from "../formats/p5i.js";
import { isPayloadName } from "../formats/payloads.js";

export const SETTINGS_FILE = "pkg5.repository";
const FORMAT = "4";
const LOCK_RETRY_MS = 20;

/** A repository on disk, in the reference's layout of version 4. */
export class Repository {
  private constructor(readonly root: string) {}

  static open(path: string): Repository {
    const repository = new Repository(resolve(path));
    if (!existsSync(join(path, SETTINGS_FILE))) {
      throw new GharialError("no-repository", `${path} is not a package repository`, {
        hint: "`pkgrepo create` makes one.",
      });
    }
    const version = repository.settings().get("repository")?.get("version");
    if (version === FORMAT) return repository;
    throw new GharialError("unknown-format", `${path} is a repository of version ${version ?? "?"}, and not ${FORMAT}`);
  }

  static create(path: string): Repository {
    if (listFolder(path).some((name) => name !== "lost+found")) {
      throw new GharialError("exists", `${path} is not empty, so no repository is made there`);
    }
    makeFolders(path);
    writeFileAtomic(join(path, SETTINGS_FILE), newSettings(""));
    return Repository.open(path);
  }

  settings(): Ini {
    return readIni(join(this.root, SETTINGS_FILE));
  }

  set(section: string, name: string, value: string): void {
    const settings = this.settings();
    ensure(settings, section, () => new Map<string, string>()).set(name, value);
    writeFileAtomic(join(this.root, SETTINGS_FILE), formatIni(settings));
  }

  /** Who is meant where no publisher is named. */
  get defaultPublisher(): string | undefined {
    return this.settings().get("publisher")?.get("prefix") || undefined;
  }

  publishers(): string[] {
    return listFolder(join(this.root, "publisher")).filter((name) => !name.startsWith("."));
  }

  hasPublisher(name: string): boolean {
    return existsSync(this.folder(name));
  }

  publisherInfo(name: string): PublisherInfo {
    const file = this.folder(name, "pub.p5i");
    const text = readIfPresent(file);
    return { ...(text === undefined ? {} : parseP5i(text, file).publishers[0]), name, packages: [] };
  }

  /** Adds the publisher if it is new. */
  savePublisher(info: PublisherInfo): void {
    makeFolders(this.folder(info.name));
    writeFileAtomic(this.folder(info.name, "pub.p5i"), formatP5i([{ ...info, packages: [] }]));
  }

  addPublisher(name: string): void {
    if (!this.hasPublisher(name)) this.savePublisher({ name, packages: [] });
  }

  /** The default passes to the publisher that is left, if that is just one. */
  removePublisher(name: string): void {
    const doomed = draftName(join(this.root, "publisher", ".removed"));
    renameSync(this.folder(name), doomed);
    const left = this.publishers();
    if (this.defaultPublisher === name)
      this.set("publisher", "prefix", hasAtLeast(left, 1) && left.length === 1 ? left[0] : "");
    removeTree(doomed);
  }

  folder(publisher: string, ...parts: readonly string[]): string {
    return join(this.root, "publisher", checkPublisherName(publisher), ...parts);
  }

  manifestFile(id: PackageId): string {
    return this.folder(id.publisher, "pkg", manifestPath(id));
  }

  payloadFile(publisher: string, name: string): string {
    if (!isPayloadName(name)) throw new GharialError("not-found", `"${name}" is not the hash of a payload`);
    return `${this.root}/publisher/${checkPublisherName(publisher)}/file/${name.slice(0, 2)}/${name}`;
  }

  /** Waits until nobody else changes this publisher's catalog. */
  async lock(publisher: string, signal?: AbortSignal): Promise<Disposable> {
    const file = this.folder(publisher, "tmp", "lock");
    makeFolders(dirname(file));
    for (;;) {
      const lock = tryRecordLock(file);
      if (lock) return lock;
      await sleep(LOCK_RETRY_MS);
      signal?.throwIfAborted();
    }
  }
}

export function newSettings(defaultPublisher: string): string {
  const sections = {
    publisher: { prefix: defaultPublisher },
    repository: {
      version: FORMAT,
      "trust-anchor-directory": "/etc/certs/CA/",
      "signature-required-names": "[]",
      "check-certificate-revocation": "False",
    },
    CONFIGURATION: { version: FORMAT },
  };
  return formatIni(
    new Map(Object.entries(sections).map(([title, values]) => [title, new Map(Object.entries(values))])),
  );
}
