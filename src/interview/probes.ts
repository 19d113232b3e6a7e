import { totalmem } from "node:os";
import { temporaryFolder } from "../base/files.js";
import { Logger, type Operation } from "../base/log.js";
import { Task } from "../dialogue/task.js";
import { examineHost, requireHost, softwareJobs } from "../install/host.js";
import { planSoftware, requiredPackages } from "../install/plan.js";
import type { ManifestDocument } from "../manifest/document.js";
import { hasNativeZfs } from "../storage/zfs/native.js";
import { discover } from "../target/discovery/discover.js";
import { enforcesSecureBoot } from "../target/discovery/sysfs.js";
import { leastDiskSize, recommendedDiskSize } from "../target/sizing.js";
import { findLeftovers } from "../target/unfinished.js";
import type { Hardware, Sizes } from "./situation.js";
import { WarningLog } from "./warnings.js";

/** Finds the disks and the software's size in the background, and again when asked. */
export class Probes implements AsyncDisposable {
  readonly hardware: Task<Hardware>;
  readonly sizes: Task<Sizes>;
  #measured = "";
  /** Holds the package lists. */
  #folder: ReturnType<typeof temporaryFolder> | undefined;

  constructor(
    private readonly log: Logger | undefined,
    onChange: () => void,
  ) {
    this.hardware = new Task(onChange);
    this.sizes = new Task(onChange);
  }

  discover(devices: readonly string[] | undefined): void {
    this.hardware.start((signal) => findHardware(devices, { log: this.log, signal }));
  }

  /** Does nothing if the software is what was measured last, unless told to. */
  measure(document: ManifestDocument, { again = false }: { readonly again?: boolean } = {}): void {
    const { manifest } = document;
    const { software, proxy, target } = manifest;
    const added =
      software[0]?.type === "live" && this.sizes.outcome.state !== "failed" ? [] : requiredPackages(manifest);
    const key = JSON.stringify([software, proxy, added, target.swap]);
    if (key === this.#measured && !again) return;
    this.#measured = key;
    const { path } = (this.#folder ??= temporaryFolder());
    this.sizes.start((signal) => measureSoftware(document, path, { log: this.log, signal }));
  }

  /** On a live system the lists lie in memory, which the install needs. */
  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all([this.hardware[Symbol.asyncDispose](), this.sizes[Symbol.asyncDispose]()]);
    this.#folder?.[Symbol.dispose]();
    this.#folder = undefined;
  }
}

/** A loop device counts only if it is among `devices`. */
async function findHardware(devices: readonly string[] | undefined, operation: Operation): Promise<Hardware> {
  await requireHost(["disks"]);
  const found = await discover({ ...operation, devices });
  const disks = found.disks.filter(({ kind, size }) => devices !== undefined || (kind !== "loop" && size > 0));
  const pools = found.pools.filter(({ members }) =>
    members.every(({ disk }) => disks.some(({ path }) => path === disk)),
  );
  const hasZfs = (await hasNativeZfs()) || (await examineHost(["zfs"])).every(({ present }) => present);
  return {
    disks,
    pools,
    noZfsBecause: !hasZfs ? "noDriver" : enforcesSecureBoot() ? "secureBoot" : undefined,
    areNamed: devices !== undefined,
    leftovers: findLeftovers({ disks, pools }),
  };
}

async function measureSoftware(document: ManifestDocument, cache: string, operation: Operation): Promise<Sizes> {
  const { target } = document.manifest;
  await requireHost(softwareJobs(document.manifest));
  const log = (operation.log ?? new Logger()).child("software");
  const collected = new WarningLog((logger) => logger.startsWith(log.name));
  log.addHandler(collected);
  const transfers = await planSoftware(document, { ...operation, log, cache }).finally(() =>
    log.removeHandler(collected),
  );
  const installed = transfers.reduce((sum, { installedSize }) => sum + installedSize, 0);
  return {
    installed,
    download: transfers.reduce((sum, { downloadSize }) => sum + downloadSize, 0),
    least: leastDiskSize(target, installed),
    recommended: recommendedDiskSize(target, installed, totalmem()),
    warnings: collected.warnings,
  };
}
