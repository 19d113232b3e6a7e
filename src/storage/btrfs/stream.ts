// A stream is the output of `btrfs send` for a snapshot and then for each of its children, after a line that lists
// the children. `btrfs receive` names what it makes after what was sent, so each is received into its own folder.
import { mkdirSync, readdirSync, rmdirSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import type { Operation } from "../../base/log.js";
import { MountNamespace } from "../../base/namespace.js";
import { Tree } from "../../base/tree.js";
import { damaged, readFramed, readHeader, writeFramed, writeHeader } from "../framing.js";
import { snapshotSubvolume } from "./ioctl.js";
import { mountForTools, type Place } from "./tools.js";
import { subvolumesIn } from "./trees.js";

export async function sendTree(place: Place, snapshot: string, fd: number, operation: Operation): Promise<void> {
  await using namespace = await MountNamespace.create();
  const mounted = await mountForTools(namespace, place, operation);
  const children = subvolumesIn(snapshot).map(({ path }) => path);
  writeHeader(fd, { children });
  for (const child of ["", ...children]) {
    const source = join(mounted, relative(place.top, snapshot), child);
    const sender = namespace.start("btrfs", ["send", "--quiet", source], { ...operation, stdout: "pipe" });
    await writeFramed(sender, fd);
  }
}

/** `work` is an empty subvolume, which the caller deletes afterwards with all that is in it. */
export async function receiveTree(
  place: Place,
  { work, target }: { work: string; target: string },
  fd: number,
  operation: Operation,
): Promise<void> {
  await using namespace = await MountNamespace.create();
  const mounted = await mountForTools(namespace, place, operation);
  const { children } = readHeader(fd);
  if (!Array.isArray(children)) throw damaged("it does not list its datasets");
  for (const [index, child] of ["", ...children.map(String)].entries()) {
    const folder = join(work, String(index));
    mkdirSync(folder);
    // With --chroot, no path or link in the stream can reach beyond its folder.
    const args = ["receive", "--quiet", "--chroot", join(mounted, relative(place.top, folder))];
    await readFramed(fd, namespace.start("btrfs", args, { ...operation, stdin: "pipe" }), operation.signal);
    const [received] = readdirSync(folder, { withFileTypes: true });
    if (!received?.isDirectory()) throw damaged("it holds no dataset");
    snapshotSubvolume(join(folder, received.name), index === 0 ? target : placeFor(new Tree(target), child));
  }
}

function placeFor(tree: Tree, child: string): string {
  tree.makeFolder(dirname(child));
  const path = tree.locate(child);
  if (tree.exists(child)) rmdirSync(path);
  return path;
}
