import { chmodSync, constants, copyFileSync, existsSync, mkdirSync, readdirSync, renameSync, statSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { GharialError, InputError, unlessMissing } from "../base/errors.js";
import { makeFolders, removeFile, removeIfEmpty, syncPath, temporaryFolder } from "../base/files.js";
import { sha256OfFile } from "../base/hash.js";
import type { Operation } from "../base/log.js";
import { packagePath } from "../base/package.js";
import { run } from "../base/run.js";
import type { NetImage } from "./model.js";

export const IMAGE_PARTS = ["vmlinuz", "initrd.img", "root.squashfs"];
export const IMAGE_PACKAGE = "pkg:/install-image/gharial-auto-install";

export interface ImageSource {
  /** An ISO, the folder that a build's `netboot` output is, or an IPS package. */
  readonly source: string;
  /** `PUBLISHER=ORIGIN`, for a package. */
  readonly publisher?: string;
}

/** The folder appears whole or not at all. */
export async function importImage(
  { source, publisher }: ImageSource,
  given: string,
  operation: Operation,
): Promise<NetImage> {
  const folder = resolve(given);
  if (unlessMissing(() => readdirSync(folder))?.length) throw new InputError("not-empty", `${folder} is not empty`);
  makeFolders(dirname(folder));
  using work = temporaryFolder(dirname(folder));
  const unpacked = join(work.path, "unpacked");
  const draft = join(work.path, "image");
  const stats = statSync(source, { throwIfNoEntry: false });
  const extract = ["-osirrox", "on", "-indev", `stdio:${resolve(source)}`, "-extract", "/live", unpacked];
  if (stats?.isFile()) await run("xorriso", extract, operation);
  else if (!stats && publisher !== undefined) await installPackage(source, publisher, unpacked, operation);
  else if (!stats)
    throw new InputError("no-such-file", `there is no ${source}`, { hint: "A package needs -p PUBLISHER=ORIGIN." });

  const places = stats?.isDirectory() ? [source, join(source, "netboot")] : [unpacked];
  const from = places.find((place) => IMAGE_PARTS.every((part) => existsSync(join(place, part))));
  if (from === undefined) {
    throw new InputError("bad-image", `${source} lacks one of ${IMAGE_PARTS.join(", ")}`, {
      hint: "`gharial build` makes them, with the output netboot or iso.",
    });
  }
  mkdirSync(draft, 0o755);
  for (const part of IMAGE_PARTS) {
    copyFileSync(join(from, part), join(draft, part), constants.COPYFILE_FICLONE);
    chmodSync(join(draft, part), 0o644);
    syncPath(join(draft, part));
  }
  if (stats && !((stats.isFile() ? stats : statSync(join(from, "initrd.img"))).mode & 0o004)) {
    operation.log?.warning(`${source} is closed to others, but anyone on the network can fetch what is built into it`);
  }
  const rootSha256 = sha256OfFile(join(draft, "root.squashfs"));
  renameSync(draft, folder);
  syncPath(dirname(folder));
  return { folder, rootSha256 };
}

/** Only the files that we put there. */
export function removeImage({ folder }: NetImage): void {
  for (const part of IMAGE_PARTS) removeFile(join(folder, part));
  removeIfEmpty(folder);
}

async function installPackage(fmri: string, publisher: string, folder: string, operation: Operation): Promise<void> {
  const pkg = (...args: string[]): Promise<unknown> =>
    run(process.execPath, [packagePath("dist/bin/pkg.js"), ...args], { ...operation, env: process.env });
  try {
    await pkg("image-create", "-p", publisher, folder);
    await pkg("-R", folder, "install", "-q", "--no-index", "--", fmri);
  } catch (error) {
    operation.signal?.throwIfAborted();
    throw new GharialError("bad-image", `cannot fetch ${fmri}`, {
      cause: error instanceof Error ? error.cause : error,
    });
  }
}
