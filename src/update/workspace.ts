import { existsSync } from "node:fs";
import { basename } from "node:path";
import { removeTree } from "../base/files.js";
import { MountNamespace } from "../base/namespace.js";
import type { Run } from "../base/run.js";
import { MountedSystem } from "../base/sandbox.js";
import { Tree } from "../base/tree.js";
import { inside } from "../be/enter.js";
import type { System } from "../be/system.js";
import { mountTree } from "../storage/layout.js";
import { mountGuarded } from "../zone/images.js";
import { visit } from "../zone/runtime/visit.js";
import { Overlays } from "./overlays.js";
import { SCRATCH } from "./paths.js";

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
  const run = await visit(new MountedSystem(namespace, root), zone, { log, signal });
  return await work({
    root,
    run,
    zone,
    mountGuarded: () => mountGuarded(pool, dataset, namespace),
    isOfThisMachine: false,
  });
}

async function mountAndWork<T>({ pool, log, signal }: System, { dataset }: Target, work: Work<T>): Promise<T> {
  await using namespace = await MountNamespace.create();
  const options = { shared: false, log, signal };
  const root = await mountTree(pool, dataset, namespace, options);
  const tree = new Tree(root);
  await using overlays = new Overlays(tree, namespace, { log, signal });
  const tmp = await overlays.mountTmp();
  const shared = (await pool.list()).datasets.flatMap(({ name, mountpoint }) =>
    mountpoint ? [{ name, mountpoint }] : [],
  );
  for (const { name, mountpoint } of shared.sort((a, b) => a.mountpoint.length - b.mountpoint.length)) {
    const lower = await mountTree(pool, name, namespace, options);
    await overlays.mount(lower, basename(name), tree.makeFolder(mountpoint), { isKept: mountpoint !== "/var/tmp" });
  }
  const binds = [{ source: tmp, target: "/tmp", writable: true }];
  const run = inside(root, namespace, { binds, folder: workingFolder(tree) });
  return await work({ root, run, isOfThisMachine: (await pool.runningDataset()) !== undefined });
}

/** The caller's, so that `./some.deb` means the same inside. */
function workingFolder(tree: Tree): string {
  const folder = existsSync("/proc/self/cwd/.") ? process.cwd() : "/";
  if (/^\/(run|dev|proc|sys)(\/|$)/.test(folder)) return "/";
  return /^\/tmp(\/|$)/.test(folder) || tree.exists(folder) ? folder : "/";
}
