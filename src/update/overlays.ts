// An update sees the shared datasets and /tmp through overlays, so that what it writes there is held back.
import { chmodSync, chownSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { makeFolders, removeTree } from "../base/files.js";
import type { Operation } from "../base/log.js";
import type { MountNamespace } from "../base/namespace.js";
import { ToolError } from "../base/run.js";
import { Tree } from "../base/tree.js";
import { childOf, type Node, namesIn, nodeAt, rawPath } from "../be/files.js";
import type { Inventory } from "../storage/pool.js";
import { HELD_WRITES, SCRATCH } from "./paths.js";

/** With these off, an upper layer holds plain, whole files. */
const PLAIN_LAYERS = ["index=off", "metacopy=off", "redirect_dir=off"];

/**
 * The overlays of one boot environment, whose upper layers lie in it. The kernel takes no upper layer on OpenZFS 2.1
 * or on FUSE. There the layers lie in memory, and are copied into the boot environment when this is disposed of.
 */
export class Overlays implements AsyncDisposable {
  #layers: Tree;

  constructor(
    private readonly environment: Tree,
    private readonly namespace: MountNamespace,
    private readonly operation: Operation,
  ) {
    this.#layers = environment;
  }

  /** Comes first, since it finds out where the layers can lie. Returns the mount point. */
  async mountTmp(): Promise<string> {
    const mount = (): Promise<string> => this.mount("/tmp", ".tmp", this.namespace.makeFolder(), { isKept: false });
    try {
      return await mount();
    } catch (error) {
      if (!(error instanceof ToolError)) throw error;
    }
    this.operation.log?.info("this file system cannot hold an overlay, so writes to shared datasets wait in memory");
    const tmpfs = { source: "gharial", type: "tmpfs", options: ["mode=0700"] };
    const memory = new Tree(await this.namespace.mount(tmpfs, this.namespace.makeFolder(), this.operation));
    await this.#copyHeldWrites(this.environment, memory);
    this.#layers = memory;
    return mount();
  }

  /** Mounts an overlay of the folder `lower` on `at`. What is written to it is thrown away, unless it `isKept`. */
  mount(lower: string, name: string, at: string, { isKept }: { readonly isKept: boolean }): Promise<string> {
    const parent = this.#layers.makeFolder(isKept ? HELD_WRITES : SCRATCH, 0o700);
    const folders = {
      lowerdir: lower,
      upperdir: makeFolderLike(lower, join(parent, name)),
      workdir: this.#layers.makeFolder(`${SCRATCH}/workdirs/${name}`),
    };
    const paths = Object.entries(folders).map(([layer, path]) => `${layer}=${this.namespace.innerPath(path)}`);
    const overlay = { source: "overlay", type: "overlay", options: [...paths, ...PLAIN_LAYERS] };
    return this.namespace.mount(overlay, at, this.operation);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#layers !== this.environment) await this.#copyHeldWrites(this.#layers, this.environment);
  }

  async #copyHeldWrites(from: Tree, to: Tree): Promise<void> {
    if (!from.exists(HELD_WRITES)) return;
    removeTree(to.locate(HELD_WRITES));
    const args = ["--archive", "--no-target-directory", from.resolve(HELD_WRITES), to.makeFolder(HELD_WRITES, 0o700)];
    await this.namespace.run("cp", args, { log: this.operation.log });
  }
}

/** An overlay's top takes its owner and mode from the upper layer. */
function makeFolderLike(model: string, path: string): string {
  const { mode, uid, gid } = statSync(model);
  makeFolders(path);
  chownSync(path, uid, gid);
  chmodSync(path, mode & 0o7777);
  return path;
}

export interface HeldLayer {
  readonly dataset: string;
  /** Raw. */
  readonly mountpoint: string;
  readonly top: Node;
}

/** Those of the system at `root` that have something in them. */
export function heldLayers(root: string, { datasets }: Inventory): HeldLayer[] {
  const folder = nodeAt(root, HELD_WRITES);
  return datasets.flatMap(({ name: dataset, mountpoint }) => {
    const top = childOf(folder, basename(dataset));
    if (mountpoint === undefined || !top || namesIn(top).length === 0) return [];
    return [{ dataset, mountpoint: rawPath(mountpoint), top }];
  });
}

/** All that is in a folder, parents first, by its path from there. */
export function* walk(folder: Node, path: string = ""): Generator<readonly [path: string, node: Node]> {
  for (const name of namesIn(folder)) {
    const node = childOf(folder, name);
    if (!node) continue;
    yield [`${path}/${name}`, node];
    yield* walk(node, `${path}/${name}`);
  }
}

/** How an overlay notes that a file was deleted. */
export function isWhiteout({ stats }: Node): boolean {
  return stats.isCharacterDevice() && stats.rdev === 0;
}
