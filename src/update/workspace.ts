import { chmodSync, chownSync, existsSync, rmSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { makeFolders } from "../base/files.js";
import { MountNamespace } from "../base/namespace.js";
import type { Run } from "../base/run.js";
import { Tree } from "../base/tree.js";
import { inside } from "../be/enter.js";
import type { Environment } from "../be/survey.js";
import type { System } from "../be/system.js";
import { mountTree } from "../storage/layout.js";
import { HELD_WRITES, STATE_FOLDER } from "./paths.js";

/** A new boot environment, mounted for an update to work in. */
export interface Workspace {
  /** Its top, for `node:fs`. */
  readonly root: string;
  /** Runs a command in a sandbox there, with the network but without the running system's services. */
  readonly run: Run;
}

const SCRATCH = `${STATE_FOLDER}/scratch`;

/**
 * The work sees the shared datasets and `/tmp`, as packages and scripts expect, but through overlays. So the
 * running system's files stay untouched, and a failed update leaves nothing in them.
 */
export async function inWorkspace(
  system: System,
  environment: Environment,
  work: (workspace: Workspace) => Promise<void>,
): Promise<void> {
  await mountAndWork(system, environment, work);
  await using files = await system.pool.open(environment.dataset);
  rmSync(new Tree(files.root).locate(SCRATCH), { recursive: true, force: true });
}

async function mountAndWork(
  { pool, log, signal }: System,
  { dataset }: Environment,
  work: (workspace: Workspace) => Promise<void>,
): Promise<void> {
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
  await work({ root, run: inside(root, namespace, { binds, folder: workingFolder(tree) }) });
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
