import { run } from "../../base/run.js";
import type { CheckpointContext } from "../checkpoint.js";
import type { DataSnapshot } from "../data/cache.js";
import { pickObjects } from "../data/saved.js";
import type { StepRecord, StepResult } from "../history.js";
import type { IdentifiedStep } from "../identity.js";
import type { Job } from "../job.js";
import type { WorkspaceTrees } from "../workspace.js";
import { type Layer, packLayer, type TreeAccess, unpackLayer } from "./layer.js";
import { changesBetween, type Listing, listTree } from "./listing.js";
import type { EntryKey, OpenEntry, StepCache } from "./store.js";

/** One run's use of the step cache. Trouble with the cache is reported, and never fails the run. */
export class CachedSteps {
  readonly #job: Job;
  readonly #steps: readonly IdentifiedStep[];
  readonly #cache: { readonly store: StepCache; readonly trees: WorkspaceTrees } | undefined;
  /** Saves go one after another, in the background, and read snapshots while later steps run. */
  #saving: Promise<void> = Promise.resolve();
  #considered = 0;
  #added = false;
  /** The listings of the snapshot that was saved last, on which the next one lies. */
  #listed: { readonly snapshot: string; readonly listings: ReadonlyMap<string, Listing> } | undefined;

  constructor(job: Job, steps: readonly IdentifiedStep[]) {
    const { stepCache: store, workspace } = job;
    const end = steps.findIndex((step) => step.cache === "never" || step.checkpoint.final);
    this.#job = job;
    this.#steps = end === -1 ? steps : steps.slice(0, end);
    this.#cache = store && workspace?.trees && { store, trees: workspace.trees };
  }

  /** Does the next step from the cache, if it is there, and returns its result. */
  async restore(step: IdentifiedStep, progress: CheckpointContext["progress"]): Promise<StepResult | undefined> {
    const localKey = this.#keyOf(this.#steps.indexOf(step), true);
    const isLocal = localKey !== undefined && this.#cache?.store.resultOf(localKey) !== undefined;
    const key = this.#keyOf(this.#steps.indexOf(step), isLocal);
    if (!this.#cache || !key) return undefined;
    const { store, trees } = this.#cache;
    const job = this.#job;
    using entry = await store.open(key, job.signal).catch((cause: unknown) => this.#passOver(step, cause));
    if (!entry) return undefined;
    progress(0, `${step.description} (cached)`);
    try {
      await this.#unpack(entry, trees);
      job.data.merge(entry.data);
      return { result: entry.result, isLocal };
    } catch (cause) {
      this.#passOver(step, cause);
      await this.#saving;
      const last = job.history.records.at(-1);
      await job.workspace?.rollback(last?.snapshot === "taken" ? last.name : undefined, job);
      return undefined;
    }
  }

  /** Starts to save the completed steps that the cache lacks, also those of an earlier process. */
  saveCompleted(): void {
    const { history, errors, signal } = this.#job;
    if (!this.#cache) return;
    for (const { name } of history.records.slice(this.#considered)) {
      const index = this.#considered++;
      this.#saving = this.#saving.then(async () => {
        try {
          await this.#save(index);
        } catch (cause) {
          const operation = `saving step "${name}" in the step cache`;
          const remedy = "The run goes on without that.";
          if (!signal.aborted) errors.add({ kind: "repaired", module: "step-cache", operation, cause, remedy });
        }
      });
    }
  }

  /** Waits for the saves, and brings the cache back under its cap. */
  async waitForSaves(): Promise<void> {
    await this.#saving;
    if (!this.#added) return;
    this.#added = false;
    await this.#cache?.store.prune().catch((cause: unknown) => {
      const report = { module: "step-cache", operation: "pruning the step cache", place: this.#cache?.store.folder };
      this.#job.errors.add({ ...report, kind: "cleanup", cause });
    });
  }

  async #unpack({ layers, folder }: OpenEntry, trees: WorkspaceTrees): Promise<void> {
    const roots = await trees.folders(undefined, this.#job);
    for (const layer of layers) {
      const root = roots[layer.tree];
      if (root === undefined) throw new Error(`the workspace has no tree "${layer.tree}"`);
      await unpackLayer(layer, folder, this.#access(layer.tree, root));
    }
  }

  async #save(index: number): Promise<void> {
    const job = this.#job;
    const step = this.#steps[index];
    const record = job.history.records[index];
    const key = this.#keyOf(index);
    const previous = job.history.records[index - 1];
    if (!this.#cache || !step || !key || record?.snapshot !== "taken") return;
    const { store, trees } = this.#cache;
    if (job.history.hasGivenUpSnapshots) return;
    if (store.resultOf(key) !== undefined || !this.#baseIsStored(index)) return;
    const objection = (await step.inputsHold())
      ? await trees.veto?.(step.name, job)
      : "its inputs changed while it ran";
    if (objection !== undefined) {
      step.log.warning(`step "${step.name}" is not cached, nor any after it: ${objection}`);
      return;
    }
    const about = { ...key, job: job.name, step: step.name, result: record.result, data: writtenBy(step, record) };
    await store.add(
      async (folder) => ({ ...about, layers: await this.#pack(trees, previous, record, folder) }),
      job.signal,
    );
    this.#added = true;
  }

  async #pack(
    trees: WorkspaceTrees,
    previous: StepRecord | undefined,
    { name }: StepRecord,
    folder: string,
  ): Promise<Layer[]> {
    const before = previous?.snapshot === "taken" ? await this.#list(trees, previous.name) : undefined;
    const after = await this.#list(trees, name);
    const layers: Layer[] = [];
    for (const [tree, root] of Object.entries(await trees.folders(name, this.#job))) {
      const changes = changesBetween(before?.get(tree) ?? new Map(), after.get(tree) ?? new Map());
      if (changes.written.length === 0 && changes.removed.length === 0) continue;
      layers.push(await packLayer(this.#access(tree, root), changes, folder, `${layers.length}.tar`));
    }
    return layers;
  }

  async #list(trees: WorkspaceTrees, snapshot: string): Promise<ReadonlyMap<string, Listing>> {
    if (this.#listed?.snapshot === snapshot) return this.#listed.listings;
    const listings = new Map<string, Listing>();
    for (const [tree, root] of Object.entries(await trees.folders(snapshot, this.#job))) {
      listings.set(tree, await listTree(root, this.#job.signal));
    }
    this.#listed = { snapshot, listings };
    return listings;
  }

  /** Layers fit only the very tree that they were made on, so the key names that outcome and not just its identity. */
  #keyOf(index: number, isLocal: boolean = this.#job.history.records[index]?.isLocal ?? false): EntryKey | undefined {
    const step = this.#steps[index];
    if (step?.cache !== "keep") return undefined;
    const identity = isLocal ? step.localLineage : step.lineage;
    return { identity, base: this.#job.history.records[this.#baseOf(index)]?.result };
  }

  /** The index of the cached step before the one at `index`, or -1. */
  #baseOf(index: number): number {
    return this.#steps.slice(0, index).findLastIndex((step) => step.cache === "keep");
  }

  /** The base is missing if it could not be saved, or if another build's outcome got there first. */
  #baseIsStored(index: number): boolean {
    const baseKey = this.#keyOf(this.#baseOf(index));
    return !baseKey || this.#cache?.store.resultOf(baseKey) === this.#keyOf(index)?.base;
  }

  #access(tree: string, root: string): TreeAccess {
    const { log, signal } = this.#job;
    const trees = this.#cache?.trees;
    return { tree, root, log, signal, run: trees?.run ?? run, ownAttributes: trees?.ownAttributes };
  }

  #passOver({ name }: IdentifiedStep, cause: unknown): undefined {
    const { errors, signal } = this.#job;
    signal.throwIfAborted();
    const operation = `taking step "${name}" from the step cache`;
    errors.add({ kind: "repaired", module: "step-cache", operation, cause, remedy: "The step runs instead." });
    return undefined;
  }
}

function writtenBy({ writes }: IdentifiedStep, { data }: StepRecord): DataSnapshot {
  const names = writes.map((key) => key.name);
  return { ...data, objects: pickObjects(data.objects, names) };
}
