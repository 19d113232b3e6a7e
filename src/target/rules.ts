import type { InputError } from "../base/errors.js";
import { formatSize, parseSize } from "../base/size.js";
import type { ManifestDocument } from "../manifest/document.js";
import { sharedDatasetName } from "../storage/layout.js";
import { planDatasets } from "./datasets.js";
import { LEAST_BOOT_POOL } from "./layout.js";

/** The kernel's own file systems, and links into /usr. */
const NEVER_A_DATASET = ["/bin", "/boot", "/dev", "/lib", "/lib64", "/proc", "/run", "/sbin", "/sys", "/tmp"];
/** These must roll back with the kernel and with each other. */
const NEVER_SHARED = ["/etc", "/usr/bin", "/usr/lib", "/usr/sbin", "/usr/share", "/var/lib/apt", "/var/lib/dpkg"];

/** What is wrong with the manifest's layout, whatever the disk. */
export function* layoutProblems(document: ManifestDocument): Generator<InputError, void> {
  const { bootPoolSize, pools } = document.manifest.target;
  if (bootPoolSize !== undefined && (parseSize(bootPoolSize) ?? 0) < LEAST_BOOT_POOL) {
    const message = `the boot pool needs at least ${formatSize(LEAST_BOOT_POOL)}, to hold an update's kernel too`;
    yield document.problem(["target", "bootPoolSize"], message);
  }
  for (const [poolIndex, pool] of pools.entries()) {
    const shared = planDatasets(pool).shared.map(({ mountpoint }) => mountpoint);
    for (const [index, dataset] of pool.datasets.entries()) {
      const fault = datasetFault(dataset.mountpoint, dataset.shared, shared);
      if (fault) yield document.problem(["target", "pools", poolIndex, "datasets", index], fault);
    }
  }
}

function datasetFault(mountpoint: string, isShared: boolean, allShared: readonly string[]): string | undefined {
  if (NEVER_A_DATASET.some((path) => isWithin(mountpoint, path))) return `${mountpoint} cannot be a dataset`;
  const others = allShared.filter((path) => path !== mountpoint);
  if (!isShared) {
    const cover = others.find((path) => isWithin(mountpoint, path));
    return cover && `${mountpoint} cannot belong to the boot environment, because ${cover} is shared`;
  }
  if (NEVER_SHARED.some((path) => isWithin(mountpoint, path) || isWithin(path, mountpoint))) {
    return `${mountpoint} cannot be shared: it holds files that must roll back with the system`;
  }
  const twin = others.find((path) => sharedDatasetName(path) === sharedDatasetName(mountpoint));
  return twin && `${mountpoint} and ${twin} would both be the dataset ${sharedDatasetName(twin)}`;
}

function isWithin(path: string, folder: string): boolean {
  return path === folder || path.startsWith(`${folder}/`);
}
