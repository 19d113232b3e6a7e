import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import { InputError, InputErrors } from "../../base/errors.js";
import { removeFile } from "../../base/files.js";
import { digestFile } from "../../engine/digest.js";
import type { PlanContext, Transfer, TransferContext } from "../transfer.js";
import { download, remoteSize, shown } from "./download.js";

/** A file that an entry of software names, here or on a server. */
export interface SourceFile {
  readonly description: string;
  readonly isRemote: boolean;
  /** Where it is, or will be after `download`. */
  readonly path: string;
  /** Nothing if it is here already. */
  readonly download?: (context: TransferContext) => Promise<void>;
  readonly downloadSize: number;
  /** For the step cache. */
  readonly inputs: Transfer["inputs"];
}

export async function findSource(
  location: string,
  checksum: string | undefined,
  context: PlanContext,
): Promise<SourceFile> {
  const { document, cache, signal } = context;
  const source = document.locate(location);
  const sha256 = checksum?.toLowerCase();
  const refuse = (key: string, message: string, cause?: unknown): InputErrors =>
    new InputErrors([document.problem([...context.path, key], message, { cause })]);

  if (typeof source === "string") {
    if (sha256 !== undefined && !statSync(source).isFile()) throw refuse("sha256", "only a file has a checksum");
    const actual = sha256 && (await digestFile(source, signal));
    if (actual !== sha256) throw refuse("sha256", `${source} has the SHA-256 ${actual ?? ""}, not this one`);
    return {
      description: source,
      isRemote: false,
      path: source,
      downloadSize: 0,
      inputs: { data: sha256, paths: sha256 ? [] : [source] },
    };
  }
  if (sha256 === undefined) throw new Error("a valid manifest has a checksum for each download");
  const path = join(cache, "archives", sha256);
  const file = {
    description: shown(source),
    isRemote: true,
    path,
    downloadSize: 0,
    inputs: { data: sha256, paths: [] },
  };
  if (existsSync(path) && (await digestFile(path, signal)) === sha256) return file;
  removeFile(path);
  const remote = { url: source, proxy: document.manifest.proxy };
  const downloadSize = await remoteSize(remote, context).catch((cause: unknown) => {
    signal?.throwIfAborted();
    throw refuse("source", `cannot get ${file.description}`, cause);
  });
  return { ...file, downloadSize, download: (transfer) => download(remote, path, sha256, transfer) };
}

/** Puts what is wrong with a source's content at its place in the manifest. */
export async function checking<T>(
  source: SourceFile,
  { document, path }: PlanContext,
  check: () => Promise<T>,
): Promise<T> {
  try {
    return await check();
  } catch (cause) {
    if (!(cause instanceof InputError)) throw cause;
    throw new InputErrors([document.problem([...path, "source"], `${source.description} cannot be used`, { cause })]);
  }
}
