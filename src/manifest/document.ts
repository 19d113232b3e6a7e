import { dirname, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { InputError, type Place } from "../base/errors.js";
import type { Manifest } from "./schema/manifest.js";
import { nodeAt, type Path, placeAt, type SourceNode } from "./source.js";

/** A manifest that remembers its file, so that a fault found much later can still name the line. */
export class ManifestDocument {
  /** What the manifest's relative paths start from. */
  readonly folder: string;
  readonly #root: SourceNode;

  constructor(
    readonly manifest: Manifest,
    readonly file: string,
    root: SourceNode,
  ) {
    this.folder = dirname(resolve(file));
    this.#root = root;
  }

  /** The same file, taken to say something else in part. */
  with(changes: Partial<Manifest>): ManifestDocument {
    return new ManifestDocument({ ...this.manifest, ...changes }, this.file, this.#root);
  }

  hostPath(path: string): string {
    return resolve(this.folder, path);
  }

  /** A URL to download from, or else the path of a file on this machine. */
  locate(location: string): URL | string {
    if (/^https?:\/\//.test(location)) return new URL(location);
    return location.startsWith("file://") ? fileURLToPath(location) : this.hostPath(location);
  }

  /** Whether nothing was left out of the mapping or list at `path` for being mistaken. */
  isWhole(path: Path): boolean {
    return nodeAt(this.#root, path)?.incomplete !== true;
  }

  placeOf(path: Path): Place {
    return placeAt(this.#root, path);
  }

  /** An error about the value at `path`, such as `["system", "users", 0, "shell"]`. */
  problem(path: Path, message: string, details: { hint?: string; cause?: unknown } = {}): InputError {
    return new InputError("invalid-value", message, { ...details, place: this.placeOf(path) });
  }
}

/** The package's name in one of a deb entry's requests, such as `vim=2:9.1`. */
export function nameOfRequest(request: string): string {
  return request.replace(/[=/].*/, "");
}
