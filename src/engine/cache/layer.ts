import { lstatSync, rmdirSync, unlinkSync } from "node:fs";
import { open } from "node:fs/promises";
import { join } from "node:path";
import type { Operation } from "../../base/log.js";
import type { Run } from "../../base/run.js";
import { digestFile } from "../digest.js";
import { type Changes, locate } from "./listing.js";

/** What one step did to one of the workspace's trees. */
export interface Layer {
  readonly tree: string;
  readonly removed: readonly string[];
  /** The archive of all that was written, in the entry's folder. */
  readonly file: string;
  readonly bytes: number;
  readonly sha256: string;
}

export interface TreeAccess extends Operation {
  readonly tree: string;
  readonly root: string;
  readonly run: Run;
  readonly ownAttributes: string | undefined;
}

const METADATA = ["--numeric-owner", "--xattrs", "--xattrs-include=*", "--acls", "--blocking-factor=512"];
const PACK = ["--create", "--format=posix", "--pax-option=delete=atime,delete=ctime", "--sparse", "--no-recursion"];
const UNPACK = ["--extract", "--preserve-permissions", "--delay-directory-restore", "--warning=no-timestamp"];

/** The archive is not compressed: unpacking it is most of the time that a rebuild takes. */
export async function packLayer(from: TreeAccess, changes: Changes, folder: string, file: string): Promise<Layer> {
  const { tree, root, run, ownAttributes, log, signal } = from;
  const path = join(folder, file);
  await using archive = await open(path, "wx", 0o600);
  const input = Buffer.from(changes.written.map((name) => `${name}\0`).join(""), "latin1");
  const unwanted = ownAttributes === undefined ? [] : [`--xattrs-exclude=${ownAttributes}`];
  const args = [
    ...PACK,
    ...METADATA,
    ...unwanted,
    "--file=-",
    `--directory=${root}`,
    "--null",
    "--no-unquote",
    "--files-from=-",
  ];
  await run("tar", args, { log, signal, input, stdout: archive.fd });
  const { size } = await archive.stat();
  return { tree, removed: changes.removed, file, bytes: size, sha256: await digestFile(path, signal) };
}

export async function unpackLayer(layer: Layer, folder: string, { root, run, log, signal }: TreeAccess): Promise<void> {
  // One by one, and never recursively: only what the step itself removed can go.
  for (const path of layer.removed) {
    const location = locate(root, path);
    (lstatSync(location).isDirectory() ? rmdirSync : unlinkSync)(location);
  }
  await using archive = await open(join(folder, layer.file));
  await run("tar", [...UNPACK, ...METADATA, "--file=-", `--directory=${root}`], { log, signal, stdin: archive.fd });
}
