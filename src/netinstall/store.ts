import { chmodSync, readdirSync, readFileSync, statSync, unlinkSync } from "node:fs";
import { join, resolve } from "node:path";
import { GharialError, hasCode, unlessMissing } from "../base/errors.js";
import { makeFolders, readIfPresent, writeFileAtomic } from "../base/files.js";
import { sha256 } from "../base/hash.js";
import { waitForLock } from "../base/lock.js";
import type { Catalog } from "./model.js";

/** On a shared dataset, so that a rollback of the server forgets no machine that it has installed. */
const USUAL_FOLDER = "/srv/installadm";
const FORMAT = 1;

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
    let stored: Catalog & { version: number };
    try {
      stored = JSON.parse(readIfPresent(file) ?? '{"version":1,"services":[],"clients":[],"dhcp":{}}') as typeof stored;
    } catch (cause) {
      const hint = hasCode(cause, "EACCES") ? "Run it again with sudo." : undefined;
      throw new GharialError("bad-store", "cannot read the install services", { place: { file }, cause, hint });
    }
    const { version, ...catalog } = stored;
    if (version > FORMAT) throw new GharialError("newer-format", "a newer Gharial wrote this", { place: { file } });
    return catalog;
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
      writeFileAtomic(this.secret("catalog.json"), JSON.stringify({ version: FORMAT, ...catalog }), { mode: 0o600 });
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
