// What the interview finds out in the background. It is loaded late, so that the first screen need not wait for it.
import { totalmem } from "node:os";
import { Logger, type Operation } from "../base/log.js";
import { enforcesSecureBoot } from "../target/discovery/sysfs.js";
import type { ManifestDocument } from "../manifest/document.js";
import { hasNativeZfs } from "../storage/zfs/native.js";
import { discover } from "../target/discovery/discover.js";
import type { Discovery } from "../target/discovery/model.js";
import { findLeftovers } from "../target/leftovers.js";
import { leastDiskSize, recommendedDiskSize } from "../target/sizing.js";
import { examineHost, requireHost, softwareJobs } from "../install/host.js";
import { planSoftware } from "../install/plan.js";
import { type Warning, WarningLog } from "./warnings.js";

export interface Hardware extends Discovery {
  readonly noZfsBecause?: "secureBoot" | "noDriver";
  /** The command line named the disks, in this order. */
  readonly areNamed: boolean;
  /** The UUIDs of the partitions that unfinished installs left. */
  readonly leftovers: readonly string[];
}

/** In bytes. */
export interface Sizes {
  readonly download: number;
  readonly installed: number;
  readonly least: number;
  readonly recommended: number;
  /** What choosing the packages warned of. */
  readonly warnings: readonly Warning[];
}

/** A loop device counts only if it is among `devices`. */
export async function findHardware(devices: readonly string[] | undefined, operation: Operation): Promise<Hardware> {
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

export async function measureSoftware(document: ManifestDocument, cache: string, operation: Operation): Promise<Sizes> {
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
