import { totalmem } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { GharialError, InputError } from "../base/errors.js";
import { sha256 } from "../base/hash.js";
import type { Operation } from "../base/log.js";
import { PhrasedError, phrase } from "../dialogue/phrase.js";
import type { ManifestDocument } from "../manifest/document.js";
import type { Destination } from "./destination.js";
import { discover } from "./discovery/discover.js";
import { allUses, type DiscoveredDisk, type Discovery } from "./discovery/model.js";
import { diskNameOf } from "./discovery/sysfs.js";
import { applyDiskPlan, lockUnchanged } from "./partitioner.js";
import { planTarget, type TargetPlan } from "./plan.js";
import { diskSpecs } from "./pools.js";
import { type Choice, describeDisk, phraseObjection, selectDisks } from "./select.js";
import { leastDiskSize } from "./sizing.js";
import { type DiskRecord, describeTable, mismatchOf, readRecord, stateFolder, writeRecord } from "./unfinished.js";

export interface DiskOptions {
  /** The only disks to look at. They stand for the manifest's disks in order, in place of their selectors. */
  readonly disks?: readonly string[];
  /** Destroys all that is on the chosen disks. */
  readonly wipe?: boolean;
  readonly resume?: boolean;
  /** The UUIDs of partitions that an unfinished install left. On the chosen disks, they are deleted. */
  readonly leftovers?: readonly string[];
}

const RELEASE_PATIENCE_MS = 10_000;

/** Disks of this machine. */
export class DiskSet implements Destination {
  readonly kind = "disks";
  readonly name: string;
  readonly workFolder: string;
  isResumed = false;
  readonly #named: readonly string[] | undefined;
  readonly #options: DiskOptions;
  #request = "";
  #record: DiskRecord | undefined;
  #isWritten = false;

  constructor(options: DiskOptions) {
    this.#options = options;
    const named = (options.disks ?? []).map((path) => `/dev/${diskNameOf(path)}`);
    if (new Set(named).size < named.length) throw new InputError("usage", "a disk is named twice");
    this.#named = named.length > 0 ? named : undefined;
    this.name = this.#named?.join(" and ") ?? "this machine's disks";
    this.workFolder = join(stateFolder(), ["install", ...named.map((path) => path.slice("/dev/".length))].join("-"));
  }

  async check(document: ManifestDocument, operation: Operation): Promise<void> {
    await this.plan(document, 0, operation);
  }

  async plan(document: ManifestDocument, installedSize: number, operation: Operation): Promise<TargetPlan> {
    const { name, target } = document.manifest;
    this.#request = sha256(JSON.stringify([name, target]));
    const discovery = await this.#discover(operation);
    this.#record = this.#options.resume ? this.#recordToResume(discovery) : undefined;
    this.isResumed = this.#record !== undefined;
    if (this.#record) return this.#record.plan;

    const choices = this.#choose(document, discovery, installedSize).map(({ spec, disk }) => {
      return {
        disk,
        spec: { ...spec, settings: { ...spec.settings, wipe: spec.settings.wipe || !!this.#options.wipe } },
      };
    });
    // A loop device counts only if it was named, so neither does a pool on one.
    const counts = ({ disk }: { disk: string }): boolean =>
      !!this.#named || !disk.startsWith("/dev/loop") || choices.some((choice) => choice.disk.path === disk);
    const found = { ...discovery, pools: discovery.pools.filter(({ members }) => members.every(counts)) };
    const { leftovers } = this.#options;
    return planTarget(document, choices, found, { installedSize, memory: totalmem(), defaultSwap: "auto", leftovers });
  }

  async partition(plan: TargetPlan, operation: Operation): Promise<void> {
    if (this.isResumed) return;
    await using _locks = await lockUnchanged(plan.disks, operation);
    this.#isWritten = true;
    for (const disk of plan.disks) await applyDiskPlan(disk, operation);
    const after = await discover({
      log: operation.log,
      devices: plan.disks.map(({ before }) => before.path),
      deep: false,
    });
    const tables = Object.fromEntries(after.disks.map((disk) => [disk.path, describeTable(disk)]));
    this.#record = { request: this.#request, plan, tables, made: [] };
    writeRecord(this.workFolder, this.#record);
  }

  noteMade(uuid: string): void {
    if (!this.#record) return;
    this.#record = { ...this.#record, made: [...this.#record.made, uuid] };
    writeRecord(this.workFolder, this.#record);
  }

  hasMade(uuid: string): boolean {
    return this.#record?.made.includes(uuid) ?? false;
  }

  /** Nothing brings back what was on a disk, and nothing more is destroyed unasked. */
  discard(): void {
    this.#isWritten = false;
  }

  leftover(): ReturnType<Destination["leftover"]> {
    if (!this.#isWritten && !this.isResumed) return undefined;
    const remedy = "If you do not resume, `gharial disks` shows the partitions or the boot environment that it made.";
    return { place: this.name, cause: "an unfinished system is left there", remedy };
  }

  publish(): void {
    this.#isWritten = false;
  }

  /** The kernel takes a moment to let go of the pool, after the tools of a stopped install have been killed. */
  async #discover(operation: Operation): Promise<Discovery> {
    const record = this.#options.resume ? readRecord(this.workFolder) : undefined;
    const isHeld = (disk: DiscoveredDisk): boolean =>
      typeof record === "object" &&
      disk.path in record.tables &&
      allUses(disk).some(({ reason }) => reason === "pool" || reason === "loop");
    for (const deadline = Date.now() + RELEASE_PATIENCE_MS; ; ) {
      const discovery = await discover({ ...operation, devices: this.#named });
      if (Date.now() > deadline || !discovery.disks.some(isHeld)) return discovery;
      await sleep(250);
    }
  }

  #choose(document: ManifestDocument, { disks }: Discovery, installedSize: number): Choice[] {
    const { target } = document.manifest;
    const specs = diskSpecs(target, this.#named?.length);
    if (!this.#named) return selectDisks(document, specs, disks, leastDiskSize(target, installedSize));
    if (specs.length > this.#named.length) {
      throw new InputError("usage", `the manifest needs ${specs.length} disks, and --disk names ${disks.length}`);
    }
    return specs.flatMap((spec, index) => {
      const disk = disks[index];
      if (!disk) return [];
      const objection = phraseObjection(disk);
      if (objection)
        throw new PhrasedError("disk-in-use", phrase("diskRefused", { disk: describeDisk(disk), objection }));
      const holdsOldPool = target.pools.some(({ action }) => action !== "create");
      if (spec.partitions.length === 0 && index >= target.disks.length && !holdsOldPool) {
        throw new InputError("usage", `the manifest has no use for the disk ${disk.path}`);
      }
      return [{ spec, disk }];
    });
  }

  /** Consent was given for other disks or another plan, so a mismatch never falls back to a fresh install. */
  #recordToResume(discovery: Discovery): DiskRecord | undefined {
    const record = readRecord(this.workFolder);
    if (record === undefined) return undefined;
    const refusal = (reason: string): GharialError =>
      new GharialError("cannot-resume", `the install onto ${this.name} cannot be resumed: ${reason}`, {
        hint: "Check the names with `gharial disks`. Without --resume, it is planned anew.",
      });
    if (record === "unreadable") throw refusal("its record is damaged, or from a later Gharial");
    if (record.request !== this.#request) throw refusal("the manifest's name or target has changed");
    const mismatch = mismatchOf(record, discovery);
    if (mismatch) throw refusal(mismatch);
    return record;
  }
}
