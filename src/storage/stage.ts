import { existsSync, ftruncateSync, renameSync } from "node:fs";
import { removeFile, withOpen } from "../base/files.js";
import type { Operation } from "../base/log.js";
import { MountNamespace } from "../base/namespace.js";
import { Scope } from "../base/scope.js";
import { GiB, roundUp } from "../base/size.js";
import { DeviceStack } from "../block/stack.js";
import { createPool, openPool } from "./backends.js";
import { mountTree, type SharedDataset, sharedDatasetName } from "./layout.js";
import type { Pool } from "./pool.js";

/** The datasets of a pool that its stage has too. */
export interface StageLayout {
  readonly system: string;
  readonly children: readonly string[];
  readonly shared: readonly SharedDataset[];
}

/** The file is sparse. A larger one would only meet the limits of the file system that it lies on. */
const LARGEST = 256 * GiB;

/** ACLs travel as the attributes that they are. Those that describe the stage itself stay behind. */
const ARCHIVE = [
  ...["--create", "--format=posix", "--pax-option=delete=atime,delete=ctime", "--numeric-owner", "--sparse"],
  ...["--xattrs", "--xattrs-include=*", "--xattrs-exclude=trusted.gharial*", "--xattrs-exclude=btrfs.*"],
];

/**
 * A btrfs pool in a file, in which a system is built when its real pool is in a guest. Packages are so installed at
 * this machine's own speed, with snapshots and all, and the guest gets the result in one piece.
 */
export class Stage implements AsyncDisposable {
  private constructor(
    readonly pool: Pool,
    private readonly real: Pool,
    private readonly resources: Scope,
  ) {}

  /** Nothing, if the pool can be worked in as it is. `file` is made if it is missing. */
  static async openIfNeeded(
    real: Pool,
    file: string,
    layout: StageLayout,
    operation: Operation,
  ): Promise<Stage | undefined> {
    if (!real.unpack) return undefined;
    if (!existsSync(file)) await makeStage(real, file, layout, operation);
    await using scope = new Scope();
    const device = await scope.use(new DeviceStack()).wholeFile(file);
    return new Stage(scope.use(await openPool([device])), real, scope.move());
  }

  /** Gives the real datasets the files of the stage's. It can be repeated. */
  async copyToPool(operation: Operation): Promise<void> {
    await using namespace = await MountNamespace.create();
    operation.log?.info(`copying the system into the pool ${this.real.name}`);
    const existing = new Set((await this.real.list()).datasets.map(({ name }) => name));
    for (const { name, facts } of (await this.pool.list()).datasets) {
      // A step may have added a dataset.
      if (!existing.has(name)) await this.real.create(name, { facts });
      const cwd = await mountTree(this.pool, name, namespace, { ...operation, shared: false });
      const write = async (stdout: number): Promise<void> => {
        await namespace.run("tar", [...ARCHIVE, "."], { ...operation, cwd, stdout });
      };
      await this.real.unpack?.(name, write, operation);
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.resources[Symbol.asyncDispose]();
  }
}

export function draftOfStage(file: string): string {
  return `${file}.draft`;
}

async function makeStage(real: Pool, file: string, layout: StageLayout, operation: Operation): Promise<void> {
  // The real pool compresses, so it may hold more than its size.
  const size = Math.min(roundUp(2 * (await real.capacity()).free, GiB), LARGEST);
  const draft = draftOfStage(file);
  removeFile(draft);
  withOpen(draft, "wx", (fd) => ftruncateSync(fd, size));
  await using stack = new DeviceStack();
  const devices = [await stack.wholeFile(draft)];
  await using pool = await createPool({ type: "btrfs", name: "gharial-stage", devices }, operation);
  await pool.create(layout.system);
  for (const path of layout.children) await pool.createChild(layout.system, path);
  for (const { mountpoint, mode } of layout.shared)
    await pool.create(sharedDatasetName(mountpoint), { mountpoint, mode });
  await pool.commit({ files: true });
  renameSync(draft, file);
}
