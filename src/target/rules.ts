import { InputError } from "../base/errors.js";
import { isWithin } from "../base/files.js";
import { formatSize, parseSize } from "../base/size.js";
import { PhrasedProblem, phrase } from "../dialogue/phrase.js";
import type { ManifestDocument } from "../manifest/document.js";
import type { PoolSettings, Redundancy } from "../manifest/schema/target.js";
import type { Path } from "../manifest/source.js";
import { BACKENDS } from "../storage/backends.js";
import { isUnmounted, sharedDatasetName, unmountedDatasetName } from "../storage/layout.js";
import { mountpointOf, planDatasets } from "./datasets.js";
import {
  type DiskSpec,
  diskSpecs,
  makesPartition,
  poolTypeOf,
  redundancyOf,
  resolveMembership,
  rootPoolOf,
  zfsFeatureOf,
} from "./pools.js";
import { LEAST_BOOT_POOL } from "./sizing.js";

type Problems = Generator<InputError, void>;

/** The kernel's own file systems, and links into /usr. */
const NEVER_A_DATASET = ["/bin", "/boot", "/dev", "/lib", "/lib64", "/proc", "/run", "/sbin", "/sys", "/tmp"];
/** These must roll back with the kernel and with each other. */
const NEVER_SHARED = ["/etc", "/usr/bin", "/usr/lib", "/usr/sbin", "/usr/share", "/var/lib/apt", "/var/lib/dpkg"];
const RESERVED_BY_ZFS = /^([^A-Za-z]|mirror|raidz|draid|spare|log$|c\d)/;
const LEAST_DEVICES: Partial<Record<Redundancy, number>> = { mirror: 2, logmirror: 2, raidz: 2, raidz2: 3, raidz3: 4 };

/** What is wrong with the manifest's target, whatever the disks. */
export function* layoutProblems(document: ManifestDocument): Problems {
  const { target } = document.manifest;
  const { bootPoolSize, pools } = target;
  if (bootPoolSize !== undefined && (parseSize(bootPoolSize) ?? 0) < LEAST_BOOT_POOL) {
    const message = `the boot pool needs at least ${formatSize(LEAST_BOOT_POOL)}, to hold an update's kernel too`;
    yield document.problem(["target", "bootPoolSize"], message);
  }
  const misplaced = [...diskProblems(document)];
  yield* misplaced;
  // A lone pool without disks in the manifest gets them from the command line, and is checked then.
  const hasItsDisks = target.disks.length > 0 || pools.length > 1;
  if (misplaced.length === 0 && hasItsDisks) yield* deviceProblems(document, diskSpecs(target));
  for (const [index, pool] of pools.entries()) {
    const path = ["target", "pools", index];
    yield* poolProblems(document, pool, path);
    yield* datasetProblems(document, pool, path);
    if (poolTypeOf(pool) === "zfs" || zfsFeatureOf(pool) === undefined) yield* propertyProblems(document, pool, path);
  }
}

function* diskProblems(document: ManifestDocument): Problems {
  const { target } = document.manifest;
  for (const [diskIndex, disk] of target.disks.entries()) {
    const path = ["target", "disks", diskIndex];
    const ofDisk = resolveMembership(disk, target);
    if (typeof ofDisk === "string") yield document.problem(path, ofDisk);
    for (const [index, partition] of disk.partitions.entries()) {
      const { number, action, type } = partition;
      const member = resolveMembership(partition, target);
      const faults = [
        typeof member === "string" && member,
        member && ofDisk && "the disk already names a pool, so its partitions cannot",
        member && !makesPartition(partition) && `a partition that you ${action} cannot join a pool`,
        member && type !== undefined && "a partition in a pool gets its type from the pool",
        !makesPartition(partition) && number === undefined && `${action} needs the partition's number`,
        disk.wipe && (action === "preserve" || action === "reuse") && `a wiped disk has no partition to ${action}`,
        number !== undefined &&
          disk.partitions.slice(0, index).some((other) => other.number === number && other.action !== "delete") &&
          `partition ${number} is given twice`,
      ];
      for (const fault of faults) if (fault) yield document.problem([...path, "partitions", index], fault);
    }
  }
}

function* poolProblems(document: ManifestDocument, pool: PoolSettings, path: Path): Problems {
  const { target } = document.manifest;
  const root = rootPoolOf(target);
  const earlier = target.pools.slice(0, target.pools.indexOf(pool));
  const feature = pool.type === "btrfs" ? zfsFeatureOf(pool) : undefined;
  const faults = [
    earlier.some(({ name, action }) => name === pool.name && action !== "delete") &&
      `the pool "${pool.name}" is given twice`,
    pool.root === true && pool !== root && "only one pool can be the root",
    pool.root === true &&
      ["preserve", "delete"].includes(pool.action) &&
      `the root pool cannot have action ${pool.action}`,
    pool !== root &&
      Object.keys(pool.environmentOptions).length > 0 &&
      root &&
      "only the root pool has environmentOptions",
    feature && `btrfs has no counterpart for ${feature}`,
    poolTypeOf(pool) === "zfs" &&
      RESERVED_BY_ZFS.test(pool.name) &&
      `ZFS does not allow "${pool.name}" as the name of a pool`,
    pool.volumes.filter(({ size }) => size === "max").length > 1 && 'only one volume can have the size "max"',
    ...pool.volumes.map(
      ({ name, action }) =>
        action !== "create" && pool.action === "create" && `a new pool does not have the volume ${name} already`,
    ),
    ...pool.volumes.map(
      ({ use }) => use === "swap" && target.swap === "off" && "swap is off, so no volume can be for it",
    ),
  ];
  for (const fault of faults) if (fault) yield document.problem(path, fault);
}

/** Whether each new pool has the devices that its kind needs. */
export function* deviceProblems(document: ManifestDocument, specs: readonly DiskSpec[]): Problems {
  for (const [index, pool] of document.manifest.target.pools.entries()) {
    if (pool.action === "create") yield* memberProblems(document, specs, pool, ["target", "pools", index]);
  }
}

function* memberProblems(
  document: ManifestDocument,
  specs: readonly DiskSpec[],
  pool: PoolSettings,
  path: Path,
): Problems {
  const isRoot = pool === rootPoolOf(document.manifest.target);
  const inPool = specs.map(({ partitions }) =>
    partitions.flatMap(({ member }) => (member?.pool === pool.name ? [member] : [])),
  );
  const members = inPool.flat();
  if (members.length === 0) {
    const hint = phrase("poolWithoutDisk.hint");
    yield new PhrasedProblem(document.placeOf(path), phrase("poolWithoutDisk", { pool: pool.name }), { hint });
    return;
  }
  if (isRoot && inPool.some(({ length }) => length > 1)) {
    yield new PhrasedProblem(document.placeOf(path), phrase("rootTwiceOnDisk"));
  }
  // A pool boots without its spares and caches.
  const holdsData = pool.vdevs.flatMap(({ name, redundancy }) => (["spare", "cache"].includes(redundancy) ? [] : name));
  for (const [index, { name }] of pool.vdevs.entries()) {
    const redundancy = redundancyOf(pool, name);
    const at = [...path, "vdevs", index];
    const count = members.filter(({ vdev }) => vdev === name).length;
    const least = LEAST_DEVICES[redundancy] ?? 1;
    if (count < least)
      yield new PhrasedProblem(document.placeOf(at), phrase("tooFewDevices", { redundancy, least, count }));
    const isSound = name === holdsData[0] && (redundancy === "mirror" || (redundancy === "none" && count <= 1));
    if (isRoot && holdsData.includes(name) && !isSound) {
      yield new PhrasedProblem(document.placeOf(at), phrase("rootNotMirror"));
    }
  }
}

function* datasetProblems(document: ManifestDocument, pool: PoolSettings, path: Path): Problems {
  const { target } = document.manifest;
  const root = rootPoolOf(target);
  const shared = target.pools.flatMap((one) =>
    planDatasets(one, one === root).shared.map(({ mountpoint }) => mountpoint),
  );
  const seen = new Set<string>();
  for (const [index, dataset] of pool.datasets.entries()) {
    const mountpoint = mountpointOf(dataset, pool, pool === root);
    const isMounted = !isUnmounted(mountpoint);
    const place = isMounted || dataset.name === undefined ? mountpoint : unmountedDatasetName(dataset.name);
    const fault = [
      dataset.name === undefined && dataset.mountpoint === undefined && 'a dataset needs "mountpoint" or "name"',
      !isMounted && dataset.name === undefined && `a dataset with the mount point ${mountpoint} needs a "name"`,
      !isMounted &&
        !dataset.shared &&
        `a dataset of the boot environment needs a path as its mount point, not ${mountpoint}`,
      seen.has(place) && `the ${isMounted ? "mount point" : "dataset"} ${place} is given twice`,
      !dataset.shared && pool !== root && "only a dataset of the root pool can belong to the boot environment",
      dataset.action !== "create" && pool.action === "create" && `a new pool has no dataset to ${dataset.action}`,
      isMounted && dataset.action !== "delete" && mountpointFault(mountpoint, dataset.shared, shared),
    ].find((one) => typeof one === "string");
    seen.add(place);
    if (fault) yield document.problem([...path, "datasets", index], fault);
  }
  const top = pool !== root && pool.mountpoint?.startsWith("/") && mountpointFault(pool.mountpoint, true, shared);
  if (top) yield document.problem([...path, "mountpoint"], top);
}

function* propertyProblems(document: ManifestDocument, pool: PoolSettings, path: Path): Problems {
  const sets = [
    { at: ["datasetOptions"], properties: pool.datasetOptions },
    { at: ["environmentOptions"], properties: pool.environmentOptions },
    ...pool.datasets.map(({ options }, index) => ({ at: ["datasets", index, "options"], properties: options })),
  ];
  for (const { at, properties } of sets) {
    try {
      BACKENDS[poolTypeOf(pool)].checkProperties(properties);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      yield document.problem([...path, ...at], error.message, { hint: error.hint });
    }
  }
}

function mountpointFault(mountpoint: string, isShared: boolean, allShared: readonly string[]): string | undefined {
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
