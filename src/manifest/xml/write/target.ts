import type { Manifest } from "../../schema/manifest.js";
import type { DatasetSettings, DiskSettings, PartitionSettings, PoolSettings } from "../../schema/target.js";
import type { Element } from "../element.js";
import { tag, wrap } from "./draft.js";

export function writeTarget({ name, target }: Manifest): Element {
  const { disks, pools, swap, dump } = target;
  const root = pools.find((pool) => pool.root ?? pools.length === 1);
  const written = pools.map((pool) => writePool(pool, pool === root, pool === (root ?? pools[0]) ? name : undefined));
  const refusals = { noswap: swap === "off" || undefined, nodump: dump === "off" || undefined };
  return tag("target", {}, disks.map(writeDisk), tag("logical", refusals, written));
}

function writeDisk(disk: DiskSettings): Element {
  const { wipe, pool, vdev, partitions } = disk;
  // Only MBR's element can do without a number.
  const isGpt = partitions.every(
    ({ number, action, type }) => number !== undefined && action !== "reuse" && !type?.startsWith("0x"),
  );
  const attributes = { whole_disk: wipe, in_zpool: pool, in_vdev: vdev };
  return tag(
    "disk",
    attributes,
    writeSelector(disk),
    partitions.map((partition) => writePartition(partition, isGpt)),
  );
}

function writeSelector(disk: DiskSettings): Element | undefined {
  const { name, id, label, bay, boot, kind, vendor, chassis, minSize } = disk;
  if (name !== undefined) return tag("disk_name", { name, name_type: name.startsWith("/") ? "devpath" : "ctd" });
  if (id !== undefined) return tag("disk_name", { name: id, name_type: "devid" });
  if (label !== undefined) return tag("disk_name", { name: label, name_type: "volid" });
  if (bay !== undefined) return tag("disk_name", { name: bay, name_type: "receptacle" });
  if (boot) return tag("disk_keyword", { key: "boot_disk" });
  if ((kind ?? vendor ?? chassis ?? minSize) === undefined) return undefined;
  return tag("disk_prop", { dev_type: kind, dev_vendor: vendor, dev_chassis: chassis, dev_size: caimanSize(minSize) });
}

function writePartition(partition: PartitionSettings, isGpt: boolean): Element {
  const { number, action, size, start, type, force, pool, vdev } = partition;
  const val = caimanSize(size);
  const extent = val !== undefined && tag("size", { val, start_sector: start?.match(/^(\d+)s$/)?.[1] });
  const membership = { in_zpool: pool, in_vdev: vdev };
  if (isGpt) {
    const part_type = type?.includes("-") ? `{${type}}` : undefined;
    return tag(
      "gpt_partition",
      { name: (number ?? 1) - 1, action, force: force || undefined, part_type, ...membership },
      extent,
    );
  }
  const part_type = type?.startsWith("0x") ? Number(type) : undefined;
  return tag(
    "partition",
    { name: number, action: action.replace("reuse", "use_existing_solaris2"), part_type, ...membership },
    extent,
  );
}

function writePool(pool: PoolSettings, isRoot: boolean, environment: string | undefined): Element {
  return tag(
    "zpool",
    { name: pool.name, is_root: isRoot || undefined, action: caimanAction(pool.action), mountpoint: pool.mountpoint },
    pool.vdevs.map((vdev) => tag("vdev", vdev)),
    pool.datasets.map(writeDataset),
    pool.volumes.map(({ name, action, use, size, options }) =>
      tag(
        "zvol",
        { name, action: caimanAction(action), use },
        writeOptions("options", options),
        tag("size", { val: size }),
      ),
    ),
    writeOptions("pool_options", pool.options),
    writeOptions("dataset_options", pool.datasetOptions),
    environment !== undefined && tag("be", { name: environment }, writeOptions("options", pool.environmentOptions)),
  );
}

function writeDataset({ name, mountpoint, shared, action, options }: DatasetSettings): Element {
  const attributes = {
    name: name ?? mountpoint?.slice(1) ?? "",
    action: caimanAction(action),
    mountpoint,
    in_be: !shared || undefined,
  };
  return tag("filesystem", attributes, writeOptions("options", options));
}

function writeOptions(element: string, options: Readonly<Record<string, string>>): Element | undefined {
  return wrap(
    element,
    {},
    Object.entries(options).map(([name, value]) => tag("option", { name, value })),
  );
}

function caimanAction(action: string): string | undefined {
  return action === "create" ? undefined : action.replace("existing", "use_existing");
}

/** Caiman has no shares of a disk. */
function caimanSize(size: string | undefined): string | undefined {
  return size === "rest" || size?.endsWith("%") ? undefined : size?.replace(/^(\d+)s$/, "$1secs");
}
