import { mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { GharialError, hasCode } from "../../base/errors.js";
import { writeFileAtomic } from "../../base/files.js";
import { fnv1a, listFolder, readRange, readStored } from "../disk.js";
import type { CatalogEntries, CatalogEntry } from "../formats/catalog.js";
import { sortEntries } from "../formats/update-log.js";

const HEAD = "head.json";

/** One publisher's catalog from one origin. */
export interface Catalog {
  names(): Iterable<string>;
  /** Oldest first. */
  entries(name: string): readonly CatalogEntry[];
  newestVersion(name: string): string | undefined;
}

/** Each package has a name, a newest version and the end of its block in the data file, at the same index. */
interface Head {
  readonly version: 1;
  readonly attrsText: string;
  readonly dataFile: string;
  readonly names: readonly string[];
  readonly newest: readonly string[];
  readonly ends: readonly number[];
  /** Packages that update logs have changed since the data file was written. */
  readonly changed: readonly (readonly [string, readonly CatalogEntry[]])[];
}

/** An image's copy of a catalog, laid out so that looking up or changing one package reads only that one. */
export class CachedCatalog implements Catalog {
  readonly #indexes: Map<string, number>;
  readonly #changed: Map<string, readonly CatalogEntry[]>;

  private constructor(
    private readonly folder: string,
    private readonly head: Head,
  ) {
    this.#indexes = new Map(head.names.map((name, index) => [name, index]));
    this.#changed = new Map(head.changed);
  }

  /** A damaged copy counts as none: the next refresh replaces it. */
  static open(folder: string): CachedCatalog | undefined {
    try {
      const head = readStored(join(folder, HEAD), 1) as Head | undefined;
      return head && new CachedCatalog(folder, head);
    } catch (error) {
      if (hasCode(error, "damaged-state")) return undefined;
      throw error;
    }
  }

  static write(folder: string, attrsText: string, entries: CatalogEntries): CachedCatalog {
    const sorted = [...entries.values()].map(sortEntries);
    const blocks = sorted.map((versions) => Buffer.from(JSON.stringify(versions)));
    let end = 0;
    const head: Head = {
      version: 1,
      attrsText,
      dataFile: `data-${Date.now()}`,
      names: [...entries.keys()],
      newest: sorted.map((versions) => versions.at(-1)?.version ?? ""),
      ends: blocks.map((block) => (end += block.length)),
      changed: [],
    };
    mkdirSync(folder, { recursive: true });
    writeFileAtomic(join(folder, head.dataFile), Buffer.concat(blocks));
    writeFileAtomic(join(folder, HEAD), JSON.stringify(head));
    for (const name of listFolder(folder)) if (name !== HEAD && name !== head.dataFile) rmSync(join(folder, name));
    return new CachedCatalog(folder, head);
  }

  get attrsText(): string {
    return this.head.attrsText;
  }

  get changedCount(): number {
    return this.#changed.size;
  }

  names(): string[] {
    const added = [...this.#changed.keys()].filter((name) => !this.#indexes.has(name));
    return [...this.head.names, ...added].filter((name) => this.#changed.get(name)?.length !== 0);
  }

  entries(name: string): readonly CatalogEntry[] {
    const index = this.#indexes.get(name);
    return this.#changed.get(name) ?? (index === undefined ? [] : this.#readBlock(index));
  }

  newestVersion(name: string): string | undefined {
    const changed = this.#changed.get(name);
    return changed ? changed.at(-1)?.version : this.head.newest[this.#indexes.get(name) ?? -1] || undefined;
  }

  /** Stores new entries for some packages. */
  amend(attrsText: string, entries: CatalogEntries): CachedCatalog {
    const head = { ...this.head, attrsText, changed: [...new Map([...this.#changed, ...entries])] };
    writeFileAtomic(join(this.folder, HEAD), JSON.stringify(head));
    return new CachedCatalog(this.folder, head);
  }

  #readBlock(index: number): CatalogEntry[] {
    const { ends, dataFile } = this.head;
    const start = ends[index - 1] ?? 0;
    try {
      const block = readRange(join(this.folder, dataFile), start, Buffer.allocUnsafe((ends[index] ?? 0) - start));
      return JSON.parse(block.toString()) as CatalogEntry[];
    } catch (cause) {
      const hint = "`pkg refresh --full` fetches it again.";
      throw new GharialError("damaged-state", "the image's copy of a catalog is damaged", { cause, hint });
    }
  }
}

export function catalogInMemory(entries: CatalogEntries): Catalog {
  const sorted = (name: string): CatalogEntry[] => sortEntries(entries.get(name) ?? []);
  return { names: () => entries.keys(), entries: sorted, newestVersion: (name) => sorted(name).at(-1)?.version };
}

/** The name of the folder for one origin of one publisher. */
export function catalogFolderName(publisher: string, uri: string): string {
  return `${publisher}@${fnv1a(uri).toString(16)}`;
}
