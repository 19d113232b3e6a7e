// A stream is the output of `btrfs send` for a snapshot and then for each of its children, after a line that lists
// the children. `btrfs receive` names what it makes after what was sent, so each is received into its own folder.
import { mkdirSync, readdirSync, rmdirSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import * as z from "zod/mini";
import type { Operation } from "../../base/log.js";
import { MountNamespace } from "../../base/namespace.js";
import { start } from "../../base/run.js";
import { Tree } from "../../base/tree.js";
import { despiteLock } from "../attributes.js";
import {
  checkFramed,
  damaged,
  readFramed,
  readListing,
  requireBase,
  type StreamingTool,
  writeFramed,
  writeHeader,
} from "../framing.js";
import { createSubvolume, identifySubvolume, setReceivedUuid, snapshotSubvolume } from "./ioctl.js";
import { mountForTools, type MountedPool } from "./tools.js";
import { draftBeside, subvolumesIn } from "./trees.js";

const LISTING = z.object({
  children: z.array(z.string()),
  /** An increment has the uuid of its base snapshot, and those of the base's children that it builds on. */
  base: z.optional(z.guid()),
  childBases: z.optional(z.array(z.object({ path: z.string(), uuid: z.guid() }))),
});

/** A snapshot here that an increment may build on. */
export interface ReceivedSnapshot {
  readonly path: string;
  /** The uuid of the snapshot that was sent, unless this one was not received. */
  readonly source: string | undefined;
}

/** `snapshot` and `base` are paths. */
export async function sendTree(
  pool: MountedPool,
  { snapshot, base }: { snapshot: string; base: string | undefined },
  fd: number,
  operation: Operation,
): Promise<void> {
  await using namespace = await MountNamespace.create();
  const mounted = await mountForTools(namespace, pool, operation);
  const forTool = (path: string, child: string): string => join(mounted, relative(pool.top, path), child);
  const children = subvolumesIn(snapshot).map(({ path }) => path);
  const childBases = base === undefined ? undefined : continuedChildren(base, snapshot, children);
  await writeHeader(fd, { children, base: base && identifySubvolume(base).uuid, childBases });
  for (const child of ["", ...children]) {
    const isIncrement = base !== undefined && (child === "" || childBases?.some(({ path }) => path === child));
    const args = ["send", "--quiet", ...(isIncrement ? ["-p", forTool(base, child)] : []), forTool(snapshot, child)];
    await writeFramed(namespace.start("btrfs", args, { ...operation, stdout: "pipe" }), fd);
  }
}

/**
 * Makes a writable subvolume at `target`, with its children, and returns the uuid of the snapshot that was sent.
 * With a `base`, the stream must be an increment to it.
 */
export async function receiveTree(
  pool: MountedPool,
  { target, base }: { target: string; base?: ReceivedSnapshot },
  fd: number,
  operation: Operation,
): Promise<string> {
  await using namespace = await MountNamespace.create();
  const mounted = await mountForTools(namespace, pool, operation);
  const listing = await readListing(fd, LISTING);
  requireBase(listing.base, base);
  using work = draftBeside(target);
  createSubvolume(work.path);
  if (base && listing.base !== undefined) {
    const parts = [{ path: "", uuid: listing.base }, ...(listing.childBases ?? [])];
    for (const [index, part] of parts.entries()) restoreAsReceived(base.path, part, join(work.path, `base-${index}`));
  }

  const receivePart = async (index: number): Promise<string> => {
    const folder = join(work.path, String(index));
    mkdirSync(folder);
    // With --chroot, no path or link in the stream can reach beyond its folder.
    const args = ["receive", "--quiet", "--chroot", join(mounted, relative(pool.top, folder))];
    await readFramed(fd, namespace.start("btrfs", args, { ...operation, stdin: "pipe" }), operation.signal);
    const [received] = readdirSync(folder, { withFileTypes: true });
    if (!received?.isDirectory()) throw damaged("it holds no dataset");
    return join(folder, received.name);
  };
  const top = await receivePart(0);
  snapshotSubvolume(top, target);
  for (const [index, child] of listing.children.entries()) {
    snapshotSubvolume(await receivePart(index + 1), placeFor(new Tree(target), child));
  }
  return identifySubvolume(top).received;
}

export async function checkStream(fd: number, operation: Operation): Promise<void> {
  const { children } = await readListing(fd, LISTING);
  // btrfs checks the CRC of each command that it lists.
  const startChecker = (): StreamingTool => {
    const tool = start("btrfs", ["receive", "--dump"], { ...operation, stdin: "pipe", stdout: "pipe" });
    tool.process.stdout?.resume();
    return tool;
  };
  for (let part = 0; part <= children.length; part++) await checkFramed(fd, startChecker, operation.signal);
}

/** The children of `base` that were taken of the same subvolume as those of `snapshot`. Any other is sent in full. */
function continuedChildren(base: string, snapshot: string, children: string[]): { path: string; uuid: string }[] {
  return subvolumesIn(base)
    .filter(({ path }) => children.includes(path))
    .filter(({ path }) => identifySubvolume(join(base, path)).parent === identifySubvolume(join(snapshot, path)).parent)
    .map(({ path, uuid }) => ({ path, uuid }));
}

/**
 * `btrfs receive` looks for the base of an increment by the uuid that it was sent with, and expects exactly the files
 * that were sent. A snapshot of ours has its children inside it, which no part of a stream has. So this makes a copy
 * without them at `target`, and gives the copy that uuid.
 */
function restoreAsReceived(base: string, { path, uuid }: { path: string; uuid: string }, target: string): void {
  if (path !== "" && !subvolumesIn(base).some((child) => child.path === path)) {
    throw damaged(`it builds on ${path}, which its base does not have`);
  }
  const source = join(base, path);
  snapshotSubvolume(source, target);
  for (const child of subvolumesIn(source).filter(({ level }) => level === 0)) {
    const stub = join(target, child.path);
    despiteLock(dirname(stub), () => rmdirSync(stub));
  }
  setReceivedUuid(target, uuid);
}

function placeFor(tree: Tree, child: string): string {
  tree.makeFolder(dirname(child));
  const path = tree.locate(child);
  if (tree.exists(child)) rmdirSync(path);
  return path;
}
