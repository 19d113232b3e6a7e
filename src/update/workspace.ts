import { chmodSync, chownSync, existsSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { makeFolders } from "../base/files.js";
import { MountedSystem } from "../base/mounted-system.js";
import { MountNamespace } from "../base/namespace.js";
import { removeTree } from "../base/remove.js";
import type { Run } from "../base/run.js";
import { Tree } from "../base/tree.js";
import { inside } from "../be/enter.js";
import type { System } from "../be/system.js";
import { mountTree } from "../storage/layout.js";
import { HELD_WRITES, SCRATCH } from "./paths.js";

/** A new boot environment, or a zone of it, mounted for an update to work in. */
export interface Workspace {
  /** Its top, for `node:fs`. */
  readonly root: string;
  /** Runs a command in a sandbox there, with the network but without the running system's services. */
  readonly run: Run;
  /** Absent for the host. */
  readonly zone?: string;
  /** For a zone: mounts it again, so that the kernel follows none of its links. The host's own programs work there. */
  readonly mountGuarded?: () => Promise<string>;
  /** It is a clone of the system that this machine runs. */
  readonly isOfThisMachine: boolean;
}

/** A dataset that has a system: the host's, or that of the named zone. */
export interface Target {
  readonly dataset: string;
  readonly zone?: string;
}

type Work<T> = (workspace: Workspace) => Promise<T>;

/**
 * The host's work sees the shared datasets and `/tmp`, as packages and scripts expect, but through overlays. So the
 * running system's files stay untouched, and a failed update leaves nothing in them.
 */
export async function inWorkspace<T>(system: System, target: Target, work: Work<T>): Promise<T> {
  if (target.zone !== undefined) return inSystem(system, target, work);
  const result = await mountAndWork(system, target, work);
  await using files = await system.pool.open(target.dataset);
  removeTree(new Tree(files.root).locate(SCRATCH));
  return result;
}

/** Like `inWorkspace`, but the host's work writes to the shared datasets themselves. */
export async function inSystem<T>({ pool, log, signal }: System, { dataset, zone }: Target, work: Work<T>): Promise<T> {
  await using namespace = await MountNamespace.create();
  const root = await mountTree(pool, dataset, namespace, { log, signal, shared: zone === undefined });
  if (zone === undefined) return await work({ root, run: inside(root, namespace), isOfThisMachine: false });
  const { visit } = await import("../zone/runtime/visit.js");
  const run = await visit(new MountedSystem(namespace, root), zone, { log, signal });
  const mountGuarded = async (): Promise<string> =>
    (await import("../zone/images.js")).mountGuarded(pool, dataset, namespace);
  return await work({ root, run, zone, mountGuarded, isOfThisMachine: false });
}

async function mountAndWork<T>({ pool, log, signal }: System, { dataset }: Target, work: Work<T>): Promise<T> {
  await using namespace = await MountNamespace.create();
  const options = { shared: false, log, signal };
  const root = await mountTree(pool, dataset, namespace, options);
  const tree = new Tree(root);
  const overlay = async (lower: string, name: string, isKept: boolean, at: string): Promise<string> => {
    const upper = folderLike(lower, join(tree.makeFolder(isKept ? HELD_WRITES : SCRATCH, 0o700), name));
    const layers = { lowerdir: lower, upperdir: upper, workdir: tree.makeFolder(`${SCRATCH}/work/${name}`) };
    const paths = Object.entries(layers).map(([layer, path]) => `${layer}=${namespace.innerPath(path)}`);
    // With these off, the upper layer holds plain, whole files.
    const plain = ["index=off", "metacopy=off", "redirect_dir=off"];
    return namespace.mount({ source: "overlay", type: "overlay", options: [...paths, ...plain] }, at, options);
  };

  const shared = (await pool.list()).datasets.flatMap(({ name, mountpoint }) =>
    mountpoint ? [{ name, mountpoint }] : [],
  );
  for (const { name, mountpoint } of shared.sort((a, b) => a.mountpoint.length - b.mountpoint.length)) {
    const lower = await mountTree(pool, name, namespace, options);
    await overlay(lower, basename(name), mountpoint !== "/var/tmp", tree.makeFolder(mountpoint));
  }
  const tmp = await overlay("/tmp", ".tmp", false, namespace.makeFolder());
  const binds = [{ source: tmp, target: "/tmp", writable: true }];
  const run = inside(root, namespace, { binds, folder: workingFolder(tree) });
  return await work({ root, run, isOfThisMachine: (await pool.runningDataset()) !== undefined });
}

/** An overlay's top takes its owner and mode from the upper layer. */
function folderLike(model: string, path: string): string {
  const { mode, uid, gid } = statSync(model);
  makeFolders(path);
  chownSync(path, uid, gid);
  chmodSync(path, mode & 0o7777);
  return path;
}

/** The caller's, so that `./some.deb` means the same inside. */
function workingFolder(tree: Tree): string {
  const folder = existsSync("/proc/self/cwd/.") ? process.cwd() : "/";
  if (/^\/(run|dev|proc|sys)(\/|$)/.test(folder)) return "/";
  return /^\/tmp(\/|$)/.test(folder) || tree.exists(folder) ? folder : "/";
}
