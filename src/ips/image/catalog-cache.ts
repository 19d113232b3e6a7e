import { unlinkSync } from "node:fs";
import { basename, join } from "node:path";
import * as z from "zod/mini";
import { GharialError, hasCode } from "../../base/errors.js";
import { makeFolders, writeFileAtomic } from "../../base/files.js";
import { isJsonObject, parseJson, type Schema } from "../../base/json.js";
import { required } from "../../base/parse.js";
import { fnv1a, listFolder, readRange } from "../disk.js";
import { type CatalogEntries, type CatalogEntry, sortEntries } from "../formats/catalog.js";
import { recordFormat, uncheckedList } from "../records.js";

const HEAD = "head.json";

/** One publisher's catalog from one origin. */
export interface Catalog {
  names(): readonly string[];
  /** Oldest first. */
  entries(name: string): readonly CatalogEntry[];
  newestVersion(name: string): string | undefined;
}

/** In the order of their names, each package has that, its newest version and the end of its block in the data file. */
interface Directory {
  readonly names: readonly string[];
  readonly newest: readonly string[];
  readonly ends: readonly number[];
}

const BLOCK = uncheckedList<CatalogEntry>();
const DIRECTORY = z.custom<Directory>(isJsonObject);
const HEAD_SCHEMA = z.object({
  attrsText: z.string(),
  /** It has the blocks and then, from `directoryAt`, the directory. */
  dataFile: z.string(),
  directoryAt: z.number(),
  size: z.number(),
  /** Packages that update logs have changed since the data file was written. */
  changed: uncheckedList<readonly [string, readonly CatalogEntry[]]>(),
});
const HEAD_FORMAT = recordFormat("the head of a catalog's copy", HEAD_SCHEMA);

type Head = z.infer<typeof HEAD_SCHEMA>;

/** An image's copy of a catalog, laid out so that looking up or changing one package reads only that one. */
export class CachedCatalog implements Catalog {
  readonly #changed: Map<string, readonly CatalogEntry[]>;
  #loaded: Directory | undefined;

  private constructor(
    private readonly folder: string,
    private readonly head: Head,
  ) {
    this.#changed = new Map(head.changed);
  }

  /** A damaged copy counts as none: the next refresh replaces it. */
  static open(folder: string): CachedCatalog | undefined {
    try {
      const head = HEAD_FORMAT.read(join(folder, HEAD));
      return head && new CachedCatalog(folder, head);
    } catch (error) {
      if (hasCode(error, "damaged-state")) return undefined;
      throw error;
    }
  }

  static write(folder: string, attrsText: string, entries: CatalogEntries): CachedCatalog {
    const names = [...entries.keys()].sort();
    const sorted = names.map((name) => sortEntries(entries.get(name) ?? []));
    const blocks = sorted.map((versions) => Buffer.from(JSON.stringify(versions)));
    let end = 0;
    const directory: Directory = {
      names,
      newest: sorted.map((versions) => versions.at(-1)?.version ?? ""),
      ends: blocks.map((block) => (end += block.length)),
    };
    const data = Buffer.concat([...blocks, Buffer.from(JSON.stringify(directory))]);
    const dataFile = `data-${Date.now()}`;
    const head: Head = { attrsText, dataFile, directoryAt: end, size: data.length, changed: [] };
    makeFolders(folder);
    writeFileAtomic(join(folder, head.dataFile), data);
    writeFileAtomic(join(folder, HEAD), HEAD_FORMAT.stringify(head));
    for (const name of listFolder(folder)) if (name !== HEAD && name !== head.dataFile) unlinkSync(join(folder, name));
    return new CachedCatalog(folder, head);
  }

  get attrsText(): string {
    return this.head.attrsText;
  }

  get changedCount(): number {
    return this.#changed.size;
  }

  names(): readonly string[] {
    if (this.#changed.size === 0) return this.#directory.names;
    const added = [...this.#changed.keys()].filter((name) => this.#indexOf(name) === undefined);
    return [...this.#directory.names, ...added].filter((name) => this.#changed.get(name)?.length !== 0);
  }

  entries(name: string): readonly CatalogEntry[] {
    const index = this.#indexOf(name);
    return this.#changed.get(name) ?? (index === undefined ? [] : this.#readBlock(index));
  }

  newestVersion(name: string): string | undefined {
    const changed = this.#changed.get(name);
    return changed ? changed.at(-1)?.version : this.#directory.newest[this.#indexOf(name) ?? -1] || undefined;
  }

  /** Stores new entries for some packages. */
  amend(attrsText: string, entries: CatalogEntries): CachedCatalog {
    const head = { ...this.head, attrsText, changed: [...new Map([...this.#changed, ...entries])] };
    writeFileAtomic(join(this.folder, HEAD), HEAD_FORMAT.stringify(head));
    return new CachedCatalog(this.folder, head);
  }

  #indexOf(name: string): number | undefined {
    const { names } = this.#directory;
    let low = 0;
    let high = names.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (required(names[middle], "a name") < name) low = middle + 1;
      else high = middle;
    }
    return names[low] === name ? low : undefined;
  }

  #readBlock(index: number): readonly CatalogEntry[] {
    const { ends } = this.#directory;
    return this.#read(ends[index - 1] ?? 0, ends[index] ?? 0, BLOCK);
  }

  get #directory(): Directory {
    return (this.#loaded ??= this.#read(this.head.directoryAt, this.head.size, DIRECTORY));
  }

  #read<T>(start: number, end: number, schema: Schema<T>): T {
    try {
      const bytes = readRange(join(this.folder, basename(this.head.dataFile)), start, Buffer.allocUnsafe(end - start));
      return parseJson(String(bytes), schema, this.head.dataFile);
    } catch (cause) {
      const hint = "`pkg refresh --full` fetches it again.";
      throw new GharialError("damaged-state", "the image's copy of a catalog is damaged", { cause, hint });
    }
  }
}

export function catalogInMemory(entries: CatalogEntries): Catalog {
  const sorted = (name: string): CatalogEntry[] => sortEntries(entries.get(name) ?? []);
  return { names: () => [...entries.keys()], entries: sorted, newestVersion: (name) => sorted(name).at(-1)?.version };
}

/** The name of the folder for one origin of one publisher. */
export function catalogFolderName(publisher: string, uri: string): string {
  return `${publisher}@${fnv1a(uri).toString(16)}`;
}
