import { homedir, totalmem } from "node:os";
import { join } from "node:path";
import { GharialError, InputError } from "../base/errors.js";
import { readIfPresent, writeFileAtomic } from "../base/files.js";
import { sha256 } from "../base/hash.js";
import { waitForLock } from "../base/lock.js";
import type { Operation } from "../base/log.js";
import { Scope } from "../base/scope.js";
import type { ManifestDocument } from "../manifest/document.js";
import type { Destination } from "./destination.js";
import { discover } from "./discovery/discover.js";
import type { Discovery } from "./discovery/model.js";
import { diskNameOf } from "./discovery/sysfs.js";
import { applyDiskPlan, isApplied, requireUnchanged } from "./instantiate.js";
import { planTarget, type TargetPlan } from "./plan.js";
import { type Choice, describeDisk, objectionTo, selectDisks } from "./select.js";
import { leastDiskSize } from "./sizing.js";
import { diskWishes } from "./wishes.js";

export interface DiskOptions {
  /** The only disks to look at. They stand for the manifest's disks in order, in place of their selectors. */
  readonly disks?: readonly string[];
  /** Destroys all that is on the chosen disks. */
  readonly wipe?: boolean;
  readonly resume?: boolean;
}

/** The plan that an unfinished install carried out, after which the disks can no longer be planned from scratch. */
interface SavedPlan {
  readonly format: typeof FORMAT;
  /** Of the manifest's name and target. */
  readonly request: string;
  readonly plan: TargetPlan;
}

export const SAVED_PLAN = "target.json";
const FORMAT = 1;
/** udev holds a disk's lock while it probes, which is never for long. */
const LOCK_PATIENCE_MS = 10_000;

/** Disks of this machine. */
export class DiskSet implements Destination {
  readonly kind = "disks";
  readonly name: string;
  readonly workFolder: string;
  isResumed = false;
  readonly #named: readonly string[] | undefined;
  readonly #options: DiskOptions;
  #request = "";
  #isWritten = false;

  constructor(options: DiskOptions) {
    this.#options = options;
    const named = (options.disks ?? []).map((path) => `/dev/${diskNameOf(path)}`);
    if (new Set(named).size < named.length) throw new InputError("usage", "a disk is named twice");
    this.#named = named.length > 0 ? named : undefined;
    this.name = this.#named?.join(" and ") ?? "this machine's disks";
    const state = process.env.XDG_STATE_HOME || join(homedir(), ".local/state");
    this.workFolder = join(state, "gharial", ["install", ...named.map((path) => path.slice("/dev/".length))].join("-"));
  }

  async check(document: ManifestDocument, operation: Operation): Promise<void> {
    await this.plan(document, 0, operation);
  }

  async plan(document: ManifestDocument, installedSize: number, operation: Operation): Promise<TargetPlan> {
    const { name, target } = document.manifest;
    this.#request = sha256(JSON.stringify([name, target]));
    const discovery = await discover({ ...operation, devices: this.#named });
    const saved = this.#options.resume ? this.#savedPlan(discovery) : undefined;
    this.isResumed = saved !== undefined;
    if (saved) return saved;

    const choices = this.#choose(document, discovery, installedSize).map(({ wish, disk }) => {
      return {
        disk,
        wish: { ...wish, settings: { ...wish.settings, wipe: wish.settings.wipe || !!this.#options.wipe } },
      };
    });
    return planTarget(document, choices, discovery, { installedSize, memory: totalmem(), defaultSwap: "auto" });
  }

  async partition(plan: TargetPlan, operation: Operation): Promise<void> {
    if (this.isResumed) return;
    await using locks = new Scope();
    for (const { before } of plan.disks) locks.use(await lockDisk(before.path));
    await requireUnchanged(plan.disks, operation);
    this.#isWritten = true;
    for (const disk of plan.disks) await applyDiskPlan(disk, operation);
    const saved: SavedPlan = { format: FORMAT, request: this.#request, plan };
    writeFileAtomic(join(this.workFolder, SAVED_PLAN), JSON.stringify(saved), { mode: 0o600 });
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

  #choose(document: ManifestDocument, { disks }: Discovery, installedSize: number): Choice[] {
    const { target } = document.manifest;
    const wishes = diskWishes(target, this.#named?.length);
    if (!this.#named) return selectDisks(document, wishes, disks, leastDiskSize(target, installedSize));
    if (wishes.length > this.#named.length) {
      throw new InputError("usage", `the manifest needs ${wishes.length} disks, and --disk names ${disks.length}`);
    }
    return wishes.flatMap((wish, index) => {
      const disk = disks[index];
      const objection = disk && objectionTo(disk);
      if (objection) throw new GharialError("disk-in-use", `${describeDisk(disk)} is refused: ${objection}`);
      const holdsOldPool = target.pools.some(({ action }) => action !== "create");
      if (wish.partitions.length === 0 && index >= target.disks.length && !holdsOldPool) {
        throw new InputError("usage", `the manifest has no use for the disk ${disk?.path ?? ""}`);
      }
      return disk ? [{ wish, disk }] : [];
    });
  }

  #savedPlan({ disks }: Discovery): TargetPlan | undefined {
    const saved = parseSaved(readIfPresent(join(this.workFolder, SAVED_PLAN)));
    if (saved?.format !== FORMAT || saved.request !== this.#request) return undefined;
    const isThere = saved.plan.disks.every((plan) => {
      const now = disks.find(({ path }) => path === plan.before.path);
      return now !== undefined && isApplied(plan, now) && objectionTo(now) === undefined;
    });
    return isThere ? saved.plan : undefined;
  }
}

function parseSaved(text: string | undefined): SavedPlan | undefined {
  try {
    return JSON.parse(text ?? "") as SavedPlan;
  } catch {
    return undefined;
  }
}

/** The lock that udev, sfdisk and others honour. */
async function lockDisk(path: string): Promise<Disposable> {
  try {
    return await waitForLock(path, { signal: AbortSignal.timeout(LOCK_PATIENCE_MS) });
  } catch (cause) {
    throw new GharialError("busy", `another program has locked ${path}`, { cause, hint: "Nothing was written." });
  }
}
