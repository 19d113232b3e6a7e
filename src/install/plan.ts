import { existsSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { GharialError, InputError } from "../base/errors.js";
import { freeSpace } from "../base/files.js";
import type { Operation } from "../base/log.js";
import { formatSize, MiB } from "../base/size.js";
import { LOADER_PACKAGES } from "../boot/format.js";
import { packagesForSettings } from "../configure/packages.js";
import type { ManifestDocument } from "../manifest/document.js";
import type { Manifest } from "../manifest/schema/manifest.js";
import type { PoolSettings } from "../manifest/schema/target.js";
import { BACKENDS } from "../storage/backends.js";
import { type PlannedDatasets, planDatasets } from "../target/datasets.js";
import type { ImageFile } from "../target/image-file.js";
import { type Layout, leastDiskSize, planLayout, sizeArgumentFor, spaceUsedBy } from "../target/layout.js";
import { planTransfers } from "../transfer/plan.js";
import type { Transfer } from "../transfer/transfer.js";

/** Everything that an install will do, settled before anything is written. */
export interface InstallPlan {
  readonly document: ManifestDocument;
  readonly image: ImageFile;
  /** The folder that holds the downloads. */
  readonly cache: string;
  readonly layout: Layout;
  readonly pool: PoolSettings;
  readonly datasets: PlannedDatasets;
  readonly transfers: readonly Transfer[];
  /** In bytes. */
  readonly downloadSize: number;
  readonly installedSize: number;
}

export interface PlanOptions extends Operation {
  readonly image: ImageFile;
  readonly size: number;
  readonly cache: string;
}

/** The package lists, and apt's index of them. */
const LISTS_SIZE = 160 * MiB;

export async function planInstall(document: ManifestDocument, options: PlanOptions): Promise<InstallPlan> {
  const { image, size, cache } = options;
  const { target } = document.manifest;
  // What is too little for any system is refused before the network is used.
  checkSize(size, leastDiskSize(target, 0), "any system");
  checkRoom({ image, cache, installedSize: 0, downloadSize: LISTS_SIZE });

  const transfers = await planSoftware(document, options);
  const total = (key: "downloadSize" | "installedSize"): number => transfers.reduce((sum, one) => sum + one[key], 0);
  const sizes = { downloadSize: total("downloadSize"), installedSize: total("installedSize") };
  checkSize(size, leastDiskSize(target, sizes.installedSize), `${formatSize(sizes.installedSize)} of software`);
  checkRoom({ image, cache, ...sizes });

  const pool = rootPoolOf(document.manifest);
  return {
    document,
    image,
    cache,
    layout: planLayout(target, size),
    pool,
    datasets: planDatasets(pool),
    transfers,
    ...sizes,
  };
}

export function planSoftware(
  document: ManifestDocument,
  { cache, log, signal }: Operation & { readonly cache: string },
): Promise<Transfer[]> {
  return planTransfers({ document, cache, log, signal, requiredPackages: requiredPackages(document.manifest) });
}

function requiredPackages(manifest: Manifest): string[] {
  const suite = manifest.software.find((entry) => entry.type === "deb")?.suite ?? "trixie";
  return [
    ...packagesForSettings(manifest.system, suite),
    ...BACKENDS[rootPoolOf(manifest).type].packages,
    ...LOADER_PACKAGES,
    ...["initramfs-tools", "zstd"],
    // It grows the root pool. Debian 12 has it in systemd itself.
    ...(suite === "bookworm" ? [] : ["systemd-repart"]),
  ];
}

function rootPoolOf({ target }: Manifest): PoolSettings {
  const [pool] = target.pools;
  if (!pool) throw new Error("a valid manifest has a root pool");
  return pool;
}

function checkSize(size: number, least: number, content: string): void {
  if (size >= least) return;
  const message = `an image of ${formatSize(size)} is too small: the layout and ${content} need ${formatSize(least)}`;
  throw new InputError("image-too-small", message, { hint: `Give --size ${sizeArgumentFor(least)} or more.` });
}

function checkRoom(needs: { image: ImageFile; cache: string; downloadSize: number; installedSize: number }): void {
  const { image, cache, downloadSize, installedSize } = needs;
  const folder = dirname(image.path);
  const alongside = deviceOf(cache) === deviceOf(folder) ? downloadSize : 0;
  // An unfinished install is either resumed or given up, and has that much of the room in either case.
  const drafted = (statSync(image.draft, { throwIfNoEntry: false })?.blocks ?? 0) * 512;
  requireRoom(
    folder,
    spaceUsedBy(installedSize) + alongside - drafted,
    "Free some space, or put the image somewhere else.",
  );
  requireRoom(cache, downloadSize, "Free some space, or move the cache with GHARIAL_CACHE.");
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
