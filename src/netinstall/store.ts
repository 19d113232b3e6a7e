import { chmodSync, readdirSync, readFileSync, statSync, unlinkSync } from "node:fs";
import { join, resolve } from "node:path";
import * as z from "zod/mini";
import { GharialError, hasCode, unlessMissing } from "../base/errors.js";
import { makeFolders, writeFileAtomic } from "../base/files.js";
import { sha256 } from "../base/hash.js";
import { isJsonObject, StoredFormat } from "../base/json.js";
import { waitForLock } from "../base/lock.js";
import type { Catalog, Client, DhcpSettings, Service } from "./model.js";

/** On a shared dataset, so that a rollback of the server forgets no machine that it has installed. */
const USUAL_FOLDER = "/srv/installadm";
const FORMAT = new StoredFormat<Catalog>({
  name: "the catalog of install services",
  version: 1,
  versionIfAbsent: 1,
  // A large site has an entry for each machine, so only the top is checked.
  schema: z.looseObject({
    services: z.custom<Service[]>(Array.isArray),
    clients: z.custom<Client[]>(Array.isArray),
    dhcp: z.custom<DhcpSettings>(isJsonObject),
  }),
  damaged: unreadable,
  newer: (file) => new GharialError("newer-format", "a newer Gharial wrote this", { place: { file } }),
});

/** All that an install server knows. Only `images` is open to others, such as nginx. */
export class Store {
  readonly folder: string;

  constructor(folder: string = process.env.GHARIAL_INSTALLADM || USUAL_FOLDER) {
    this.folder = resolve(folder);
  }

  /** A path in the part that only its owner can read. */
  secret(...parts: readonly string[]): string {
    return join(this.folder, "private", ...parts);
  }

  read(): Catalog {
    const file = this.secret("catalog.json");
    try {
      return FORMAT.read(file) ?? { services: [], clients: [], dhcp: {} };
    } catch (error) {
      throw error instanceof GharialError ? error : unreadable(file, error);
    }
  }

  /** Changes whenever the catalog does. */
  stamp(): string {
    const stats = statSync(this.secret("catalog.json"), { throwIfNoEntry: false });
    return `${stats?.ino ?? 0}/${stats?.ctimeMs ?? 0}`;
  }

  /** If `edit` throws, the catalog stays as it was. */
  async change<T>(edit: (catalog: Catalog) => T | Promise<T>): Promise<T> {
    this.prepare();
    using _lock = await waitForLock(this.secret());
    const catalog = this.read();
    try {
      const result = await edit(catalog);
      writeFileAtomic(this.secret("catalog.json"), FORMAT.stringify(catalog), { mode: 0o600 });
      return result;
    } finally {
      this.#dropUnusedContent();
    }
  }

  prepare(): void {
    try {
      makeFolders(join(this.folder, "images"));
      for (const name of ["content", "clients"]) makeFolders(this.secret(name), 0o700);
      chmodSync(this.secret(), 0o700);
    } catch (cause) {
      const hint = "Run it again with sudo, or name another folder with --store.";
      throw new GharialError("bad-store", `cannot write to ${this.folder}`, { cause, hint });
    }
  }

  /** Only within `change`. Returns its name. */
  addContent(bytes: Buffer): string {
    writeFileAtomic(this.secret("content", sha256(bytes)), bytes, { mode: 0o600 });
    return sha256(bytes);
  }

  content(name: string): Buffer {
    return readFileSync(this.secret("content", name));
  }

  #dropUnusedContent(): void {
    const used = new Set(
      this.read().services.flatMap(({ manifest, profile }) => [...manifest, ...profile].map(({ content }) => content)),
    );
    for (const name of unlessMissing(() => readdirSync(this.secret("content"))) ?? []) {
      if (!used.has(name)) unlinkSync(this.secret("content", name));
    }
  }
}

function unreadable(file: string, cause: unknown): GharialError {
  const hint = hasCode(cause, "EACCES") ? "Run it again with sudo." : undefined;
  return new GharialError("bad-store", "cannot read the install services", { place: { file }, cause, hint });
}
