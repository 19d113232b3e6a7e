import { existsSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { GharialError } from "../base/errors.js";
import { freeSpace } from "../base/files.js";
import type { Operation } from "../base/log.js";
import { formatSize, MiB } from "../base/size.js";
import { Tree } from "../base/tree.js";
import type { PassphrasePrompt } from "../block/passphrase.js";
import { packagesForSettings } from "../configure/settings.js";
import type { ManifestDocument } from "../manifest/document.js";
import type { Manifest } from "../manifest/schema/manifest.js";
import { packagesIn, platformOf } from "../platform/index.js";
import { BACKENDS } from "../storage/backends.js";
import { featuresOf, type TypedPool } from "../keys/manifest.js";
import { packagesFor } from "../keys/software.js";
import type { Pool } from "../storage/pool.js";
import type { Destination } from "../target/destination.js";
import { ImageFile } from "../target/image-file.js";
import type { TargetPlan } from "../target/plan.js";
import { poolTypeOf, reservedSize } from "../target/pools.js";
import { poolsInUse } from "../target/populate.js";
import { spaceUsedBy } from "../target/sizing.js";
import { planTransfers } from "../transfer/plan.js";
import type { PlanContext, Transfer, TransferContext } from "../transfer/transfer.js";
import { PoolAccess } from "./pool-access.js";

/** Everything that an install will do, decided before anything is written. */
export interface InstallPlan {
  readonly document: ManifestDocument;
  readonly destination: Destination;
  /** The folder that holds the downloads. */
  readonly cache: string;
  readonly target: TargetPlan;
  readonly poolAccess: PoolAccess;
  readonly transfers: readonly Transfer[];
  readonly zones?: PlannedZones;
  /** In bytes, with the zones. */
  readonly downloadSize: number;
  readonly installedSize: number;
}

export interface PlanOptions extends Operation, Pick<PlanContext, "held"> {
  readonly destination: Destination;
  readonly cache: string;
  readonly zones?: ZoneInstaller;
  readonly askPassphrase?: PassphrasePrompt;
}

/** The system that is being installed, as its zones need it. */
export interface ZoneParent {
  /** Where to write, and the pool that this ends up in. They differ if the first is a stage. */
  readonly pool: Pool;
  readonly finalPool: Pool;
  /** The uuid of the host's boot environment, and its files. */
  readonly parent: string;
  readonly system: Tree;
}

export interface PlannedZones {
  /** The transfers of all the zones, whose sizes count in the plan. */
  readonly transfers: readonly Transfer[];
  /** All that decides the result, as plain data. */
  readonly inputs: unknown;
  install(host: ZoneParent, context: TransferContext): Promise<void>;
}

/**
 * Plans a manifest's zones, given the host's transfers. Zones lie above the installer, so its caller passes this in.
 * @opaque Programs only pass `planZones` on.
 */
export type ZoneInstaller = (
  document: ManifestDocument,
  options: Operation & { readonly cache: string; readonly transfers: readonly Transfer[] },
) => Promise<PlannedZones>;

/** The package lists, and apt's index of them. */
const LISTS_SIZE = 160 * MiB;

export async function planInstall(document: ManifestDocument, options: PlanOptions): Promise<InstallPlan> {
  const { destination, cache, log, signal } = options;
  await destination.check(document, { log, signal });
  checkRoom(options, { installedSize: 0, cacheSize: roomForLists(document, cache) });

  // Only the disks can tell the type of a pool that is there already.
  const hasOldPools = document.manifest.target.pools.some(({ action }) => action === "existing");
  const found = hasOldPools ? poolsInUse(await destination.plan(document, 0, { log, signal })) : undefined;
  const transfers = await planSoftware(document, options, found);
  const hasZones = document.manifest.zones.length > 0;
  const zones = hasZones ? await options.zones?.(document, { cache, transfers, log, signal }) : undefined;
  const total = (sizeOf: (transfer: Transfer) => number): number =>
    [...transfers, ...(zones?.transfers ?? [])].reduce((sum, one) => sum + sizeOf(one), 0);
  const sizes = { downloadSize: total((one) => one.downloadSize), installedSize: total((one) => one.installedSize) };
  const target = await destination.plan(document, sizes.installedSize, { log, signal });
  checkRoom(options, { ...sizes, cacheSize: total((one) => one.cacheSize ?? one.downloadSize) });
  const poolAccess = new PoolAccess(document, target, cache, options.askPassphrase);
  return { document, destination, cache, target, poolAccess, transfers, zones, ...sizes };
}

export function planSoftware(
  document: ManifestDocument,
  { cache, held, log, signal }: Omit<PlanOptions, "destination">,
  pools: readonly TypedPool[] = typedPools(document.manifest).filter(({ settings }) => settings.action === "create"),
): Promise<Transfer[]> {
  const required = requiredPackages(document.manifest, pools);
  return planTransfers({ document, cache, held, log, signal, requiredPackages: required });
}

function typedPools({ target }: Manifest): TypedPool[] {
  return target.pools.map((settings) => ({ settings, type: poolTypeOf(settings) }));
}

/** Lists that an earlier run has fetched are only refreshed. */
function roomForLists({ manifest }: ManifestDocument, cache: string): number {
  const needsLists = manifest.software.some(({ type }) => type === "deb");
  return needsLists && !existsSync(join(cache, "apt")) ? LISTS_SIZE : 0;
}

function checkRoom({ destination, cache }: PlanOptions, sizes: { cacheSize: number; installedSize: number }): void {
  const { cacheSize, installedSize } = sizes;
  if (destination instanceof ImageFile) {
    const folder = dirname(destination.draft);
    const alongside = deviceOf(cache) === deviceOf(folder) ? cacheSize : 0;
    // An unfinished install is either resumed or given up, and has that much of the room in either case.
    const drafted = (statSync(destination.draft, { throwIfNoEntry: false })?.blocks ?? 0) * 512;
    const needed = spaceUsedBy(installedSize) + alongside - drafted;
    requireRoom(folder, needed, "Free some space, or put the image somewhere else.");
  }
  requireRoom(cache, cacheSize, "Free some space, or move the cache with GHARIAL_CACHE.");
}

function requireRoom(folder: string, bytes: number, hint: string): void {
  const free = freeSpace(folder);
  if (free >= bytes) return;
  const message = `${folder} has ${formatSize(free)} free, and the install needs at least ${formatSize(bytes)} there`;
  throw new GharialError("no-space", message, { hint });
}

function deviceOf(path: string): number {
  return existsSync(path) ? statSync(path).dev : deviceOf(dirname(path));
}

/** What a system needs beyond the packages that its manifest names. */
export function requiredPackages(manifest: Manifest, pools: readonly TypedPool[] = typedPools(manifest)): string[] {
  const { software, system, target, outputs, zones } = manifest;
  const isMedium = outputs.includes("netboot") || outputs.includes("iso");
  const { release, architecture } = platformOf({ software });
  return [
    ...packagesForSettings(system, release.suite),
    ...[...new Set(pools.map(({ type }) => type))].flatMap((type) => BACKENDS[type].packages),
    ...packagesIn(
      release,
      packagesFor([...pools.flatMap(featuresOf), ...(isMedium ? (["luks", "crypttab"] as const) : [])]),
    ),
    ...architecture.loaderPackages,
    "initramfs-tools",
    "zstd",
    // systemd-repart grows the root pool on a larger disk.
    ...packagesIn(release, ["systemd-repart"]),
    ...(reservedSize(target, "dump") ? ["kdump-tools", "makedumpfile"] : []),
    // busybox fetches the live root, also where an install server has taken that from the ISO.
    // Whatever a medium's own pool is, it installs onto btrfs, encrypted or not, and mends it.
    ...(isMedium ? ["busybox", ...BACKENDS.btrfs.packages] : []),
    ...(zones.length > 0 ? ["runc", "nftables", "conntrack"] : []),
  ];
}
