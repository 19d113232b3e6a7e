import { appendFileSync, readFileSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { unlessMissing } from "../../base/errors.js";
import { makeFolders, writeFileAtomic } from "../../base/files.js";
import { MiB } from "../../base/size.js";
import type { Action } from "../formats/action.js";
import { wordTokens } from "./tokens.js";

const NEWLINE = 0x0a;
const SPACE = 0x20;
/** Ends a line that was written whole. */
const SEAL = 0x1e;

/** The words of one manifest, which is known by its hash. */
export interface IndexedManifest {
  readonly hash: string;
  readonly actions: readonly Action[];
}

/**
 * A file with a line for each manifest: its hash, then its words in lower case. A search reads only the manifests whose
 * line could match, and those that have none. So lines are only appended, and a lost or stale one changes no result.
 */
export class WordIndex {
  readonly #file: string;

  constructor(folder: string) {
    this.#file = join(folder, "words.v1");
  }

  /** `inUse` is asked each time that the file has doubled, to drop the lines of manifests that are gone. */
  add(manifests: readonly IndexedManifest[], inUse?: () => ReadonlySet<string>): void {
    if (manifests.length === 0) return;
    makeFolders(dirname(this.#file));
    const before = this.#magnitude();
    appendFileSync(this.#file, `\n${manifests.map(formatLine).join("")}`);
    if (!inUse || before === 0 || this.#magnitude() === before) return;
    const hashes = inUse();
    const kept = [...this.read()].filter(([hash]) => hashes.has(hash));
    writeFileAtomic(this.#file, Buffer.concat(kept.map(([, line]) => line)), { sync: false });
  }

  clear(): void {
    makeFolders(dirname(this.#file));
    writeFileAtomic(this.#file, "", { sync: false });
  }

  /** The lines, by hash. */
  read(): Map<string, Buffer> {
    const bytes = unlessMissing(() => readFileSync(this.#file)) ?? Buffer.alloc(0);
    const lines = new Map<string, Buffer>();
    for (let start = 0, end; (end = bytes.indexOf(NEWLINE, start)) >= 0; start = end + 1) {
      const line = bytes.subarray(start, end + 1);
      if (line.at(-2) === SEAL) lines.set(line.toString("latin1", 0, line.indexOf(SPACE)), line);
    }
    return lines;
  }

  #magnitude(): number {
    const size = statSync(this.#file, { throwIfNoEntry: false })?.size ?? 0;
    return Math.ceil(Math.log2(1 + Math.floor(size / MiB)));
  }
}

function formatLine({ hash, actions }: IndexedManifest): string {
  const words = new Set<string>();
  for (const action of actions) {
    // A base name is the end of the path, which is there too.
    for (const { key, text } of wordTokens(action)) if (key !== "basename" || !action.hasPath) words.add(text);
  }
  return `${hash} ${[...words].join(" ").toLowerCase()}${String.fromCharCode(SEAL, NEWLINE)}`;
}
