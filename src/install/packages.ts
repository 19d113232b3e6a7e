import { packagesForSettings } from "../configure/settings.js";
import type { Manifest } from "../manifest/schema/manifest.js";
import { packagesIn, platformOf } from "../platform/index.js";
import { BACKENDS } from "../storage/backends.js";
import type { PoolType } from "../storage/pool.js";
import { reservedSize } from "../target/pools.js";

/** What a system needs beyond the packages that its manifest names. */
export function requiredPackages(
  { software, system, target, outputs, zones }: Manifest,
  poolTypes: readonly PoolType[],
): string[] {
  const { release, architecture } = platformOf({ software });
  return [
    ...packagesForSettings(system, release.suite),
    ...[...new Set(poolTypes)].flatMap((type) => BACKENDS[type].packages),
    ...architecture.loaderPackages,
    ...["initramfs-tools", "zstd"],
    // It grows the root pool.
    ...packagesIn(release, ["systemd-repart"]),
    ...(reservedSize(target, "dump") ? ["kdump-tools", "makedumpfile"] : []),
    // busybox fetches the root image, also where an install server has taken that from the ISO.
    // Whatever a medium's own pool is, it installs onto btrfs and mends it.
    ...(outputs.includes("netboot") || outputs.includes("iso") ? ["busybox", ...BACKENDS.btrfs.packages] : []),
    ...(zones.length > 0 ? ["runc", "nftables", "conntrack"] : []),
  ];
}
