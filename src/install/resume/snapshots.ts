import { lstatSync, readdirSync } from "node:fs";
import { join } from "node:path";
import type { Pool, Snapshot } from "../../storage/pool.js";

/** A step's snapshots, by the name of the dataset or, for the boot environment, by `root`. */
export type SnapshotSet = ReadonlyMap<string, string>;

export const ROOT = "root";
/** The fact that marks a snapshot as a step's, and names the step. */
const STEP = "install-step";
const MOST_FILES_COMPARED = 200;

/**
 * The state of all of a pool's datasets after each step.
 *
 * Every snapshot costs a flush of the disk, and most shared datasets never change during an install. So one that has
 * not changed is stood in for by its last snapshot. The boot environment's snapshot is taken last, and names the others.
 */
export class StepSnapshots {
  readonly #latest = new Map<string, { readonly snapshot: string; readonly signature: string | undefined }>();

  constructor(
    readonly pool: Pool,
    readonly environment: string,
    /** False for a pool that holds other systems' data, which no rollback of ours may touch. */
    private readonly ownsPool: boolean,
  ) {}

  async sharedDatasets(): Promise<string[]> {
    const all = this.ownsPool ? (await this.pool.list()).datasets : [];
    return all.map(({ name }) => name).filter((name) => name !== this.environment);
  }

  async take(step: string): Promise<void> {
    const shared: Record<string, string> = {};
    for (const name of await this.sharedDatasets()) shared[name] = await this.#takeIfChanged(name, step);
    await this.pool.snapshot(snapshotName(this.environment, step), { ...shared, [STEP]: step });
    await this.pool.commit({ files: true });
  }

  /** The sets that are whole, by step. */
  async list(): Promise<Map<string, SnapshotSet>> {
    const ours = await this.#ours();
    const names = new Set(ours.map(({ name }) => name));
    const sets = new Map<string, SnapshotSet>();
    for (const { name, facts } of ours.filter(({ dataset }) => dataset === this.environment)) {
      const { [STEP]: step, ...shared } = facts;
      if (step !== undefined && Object.values(shared).every((part) => names.has(part)))
        sets.set(step, new Map([[ROOT, name], ...Object.entries(shared)]));
    }
    return sets;
  }

  async of(step: string): Promise<SnapshotSet> {
    const set = (await this.list()).get(step);
    if (!set) throw new Error(`step "${step}" has no snapshot`);
    return set;
  }

  /** The datasets must not be mounted. */
  async rollBack(step: string): Promise<void> {
    this.#latest.clear();
    for (const snapshot of (await this.of(step)).values()) await this.pool.rollback(snapshot);
    await this.pool.commit();
  }

  async keepOnly(steps: readonly string[]): Promise<void> {
    this.#latest.clear();
    using lock = this.pool.tryLock();
    if (lock) await this.pool.recover();
    const sets = await this.list();
    const kept = new Set(steps.flatMap((step) => [...(sets.get(step)?.values() ?? [])]));
    for (const { name } of (await this.#ours()).reverse()) if (!kept.has(name)) await this.pool.destroy(name);
  }

  async #takeIfChanged(dataset: string, step: string): Promise<string> {
    await using files = await this.pool.open(dataset);
    const signature = signatureOf(files.root);
    const latest = this.#latest.get(dataset);
    if (signature !== undefined && signature === latest?.signature) return latest.snapshot;
    const snapshot = snapshotName(dataset, step);
    await this.pool.snapshot(snapshot, { [STEP]: step });
    this.#latest.set(dataset, { snapshot, signature });
    return snapshot;
  }

  async #ours(): Promise<Snapshot[]> {
    const { snapshots } = await this.pool.list();
    return snapshots.filter(({ facts, dataset }) => STEP in facts && (this.ownsPool || dataset === this.environment));
  }
}

function snapshotName(dataset: string, step: string): string {
  return `${dataset}@step-${step}`;
}

/** A signature that changes when anything in the tree does. A tree that is large, or has a name that is not UTF-8, has none. */
function signatureOf(root: string): string | undefined {
  const paths = [root];
  const stamps: bigint[] = [];
  for (const path of paths) {
    const stats = lstatSync(path, { bigint: true, throwIfNoEntry: false });
    if (!stats || paths.length > MOST_FILES_COMPARED) return undefined;
    stamps.push(stats.ino, stats.ctimeNs);
    if (stats.isDirectory()) for (const name of readdirSync(path)) paths.push(join(path, name));
  }
  return stamps.join();
}
