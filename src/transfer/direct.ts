// Passing every byte through this process takes three times as long as `cp` or `tar` alone. So where no name and no
// owner needs changing, and nothing lands on a file or link that is there, the tool does all the work.
import {
  chmodSync,
  chownSync,
  closeSync,
  fstatSync,
  lstatSync,
  openSync,
  read,
  readdirSync,
  type Stats,
} from "node:fs";
import { promisify } from "node:util";
import { type Entry, type RawName, rawParentOf, toRaw } from "../archive/entry.js";
import { readIfPresent } from "../base/files.js";
import type { Operation } from "../base/log.js";
import { pipeEnds, type RunningTool, start } from "../base/run.js";
import type { MountedSystem } from "../base/sandbox.js";
import { Scope } from "../base/scope.js";
import { listAttributes } from "../storage/attributes.js";
import type { PlacementOptions } from "./archive/placement.js";
import { RECORD_BYTES } from "./archive/tar-writer.js";
import { startTar } from "./archive/unpack.js";
import { byteMeter, type TransferContext } from "./transfer.js";

export interface DirectOptions extends PlacementOptions, TransferContext {
  readonly activity: string;
  readonly totalBytes: number;
}

const POLL_MS = 100;

/** The names in a tar archive, for as long as `tar` would make of it just what we would. */
export class Outline {
  /** Whether each is a folder. Parents come first. */
  #entries: Map<RawName, boolean> | undefined = new Map();

  /** Takes an entry that `Confinement` has admitted. */
  add({ path, type, records = [] }: Entry): void {
    const parent = rawParentOf(path);
    const isInOrder = (parent === "" || this.#entries?.get(parent) === true) && !this.#entries?.has(path);
    if (!isInOrder || records.some(([key]) => key.startsWith("SCHILY.acl."))) this.#entries = undefined;
    this.#entries?.set(path, type === "folder");
  }

  /** Whether all that `folder` already has of these names are folders, as they are in the archive. */
  fitsInto(folder: string): boolean {
    const present = new Set<RawName>([""]);
    for (const [path, isFolder] of this.#entries ?? []) {
      const stats = present.has(rawParentOf(path)) ? statOf(folder, path) : undefined;
      if (stats && !(isFolder && stats.isDirectory())) return false;
      if (stats) present.add(path);
    }
    return this.#entries !== undefined;
  }
}

/** Returns false, having written no file, if the archive needs more care. */
export async function unpackDirectly(
  { file, outline, decompressor }: { readonly file: string; readonly outline: Outline; readonly decompressor?: string },
  system: MountedSystem,
  options: DirectOptions,
): Promise<boolean> {
  const { destination, changesFolders, log, signal, totalBytes } = options;
  const folder = system.resolve(destination);
  const old = statOf(folder, "");
  if (old?.isDirectory() === false || !outline.fitsInto(folder)) return false;

  await using scope = new Scope();
  const archive = openSync(file, "r");
  scope.defer(() => closeSync(archive));
  const plain = decompressor === undefined ? undefined : decompress(decompressor, archive, scope, { log, signal });
  const args = old && !changesFolders ? ["--no-overwrite-dir"] : [];
  const tar = startTar(system, system.makeFolder(destination), args, { log, signal, stdin: plain?.fd ?? archive });
  // The tool reads through our descriptor, and so moves its position.
  const share = (): number => numberIn(`/proc/self/fdinfo/${archive}`, "pos") / fstatSync(archive).size;
  await follow(tar, () => share() * totalBytes, options);
  await plain?.finish();
  return true;
}

/** Left to itself, `tar` would feed the tool from its standard input in writes of 512 bytes. */
function decompress(
  tool: string,
  stdin: number,
  scope: Scope,
  operation: Operation,
): { fd: number; finish: () => Promise<unknown> } {
  const [fd, stdout] = pipeEnds();
  scope.defer(() => closeSync(fd));
  using _writer = { [Symbol.dispose]: (): void => closeSync(stdout) };
  const running = start(tool, ["-dc"], { ...operation, stdin, stdout });
  const ended = running.result.catch(() => undefined);
  scope.defer(() => {
    running.kill();
    return ended;
  });
  // `tar` leaves the padding unread, and takes an archive that stops between two files for a whole one.
  const finish = async (): Promise<unknown> => {
    const room = Buffer.allocUnsafe(RECORD_BYTES);
    while ((await promisify(read)(fd, room, 0, room.length, null)).bytesRead > 0);
    return running.result;
  };
  return { fd, finish };
}

/** Returns false, having written no file, if the folder needs more care. */
export async function copyDirectly(source: string, system: MountedSystem, options: DirectOptions): Promise<boolean> {
  const { destination, changesFolders = false, log, signal } = options;
  const folder = system.resolve(destination);
  const shared = new Map<RawName, Stats>();
  if (!gatherSharedFolders(source, folder, "", shared)) return false;

  const args = ["--archive", "--", `${source}/.`, system.namespace.innerPath(system.makeFolder(destination))];
  const cp = system.namespace.start("cp", args, { log, signal });
  await follow(cp, () => numberIn(`/proc/${cp.process.pid ?? 0}/io`, "wchar"), options);
  for (const [path, { uid, gid, mode }] of changesFolders ? [] : shared) {
    chownSync(locate(folder, path), uid, gid);
    chmodSync(locate(folder, path), mode & 0o7777);
  }
  return true;
}

/** False if both sides have a name that is not a folder on both, or whose attributes `cp` would get wrong. */
function gatherSharedFolders(source: string, folder: string, path: RawName, shared: Map<RawName, Stats>): boolean {
  const old = statOf(folder, path);
  if (!old) return true;
  if (!old.isDirectory() || !statOf(source, path)?.isDirectory()) return false;
  const hasAcl = listAttributes(locate(folder, path)).some((name) => name.startsWith("system."));
  if (hasAcl || listAttributes(locate(source, path)).length > 0) return false;
  shared.set(path, old);
  const names = readdirSync(locate(source, path), "latin1");
  return names.every((name) => gatherSharedFolders(source, folder, `${path}/${name}`, shared));
}

async function follow(tool: RunningTool, bytesDone: () => number, options: DirectOptions): Promise<void> {
  const { activity, totalBytes, progress, log } = options;
  const count = byteMeter(activity, totalBytes, options);
  let counted = 0;
  const countUpTo = (bytes: number): void => {
    const more = Math.max(0, Math.min(Math.round(bytes), totalBytes) - counted);
    counted += more;
    count(more);
  };
  const timer = setInterval(() => countUpTo(bytesDone()), POLL_MS);
  const result = tool.result.finally(() => clearInterval(timer));
  progress(0, activity);
  // An attribute that the file system refuses is only a warning to the tool.
  const { stderr } = await result;
  if (stderr !== "") log?.warning(stderr);
  countUpTo(totalBytes);
}

/** 0 once the process has ended. */
function numberIn(file: string, field: string): number {
  try {
    return Number(readIfPresent(file)?.match(new RegExp(`^${field}:\\s*(\\d+)`, "m"))?.[1] ?? 0);
  } catch {
    return 0;
  }
}

function statOf(folder: string, path: RawName): Stats | undefined {
  return lstatSync(locate(folder, path), { throwIfNoEntry: false });
}

function locate(folder: string, path: RawName): Buffer {
  return Buffer.from(path === "" ? toRaw(folder) : `${toRaw(folder)}/${path}`, "latin1");
}
