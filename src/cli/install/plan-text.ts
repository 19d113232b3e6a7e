import { formatTable } from "../../base/display.js";
import { formatSize } from "../../base/size.js";
import type { DiskSummary, PartitionSummary, PlanSummary, PoolSummary } from "../../install/summary.js";
import { describeContent } from "../../target/discovery/model.js";
import type { Role } from "../../target/roles.js";

const PURPOSES: Readonly<Record<Role, string>> = {
  biosBoot: "GRUB for BIOS",
  esp: "EFI system partition, FAT32",
  bootPool: "boot pool, ext4",
  rootPool: "root pool",
  dataPool: "pool",
  swap: "swap",
  dump: "crash dumps, ext4",
  extended: "extended partition",
  plain: "left empty",
};

const POOL_FATES = { create: "new", existing: "added to", preserve: "left alone", delete: "DESTROYED" } as const;

export function formatPlan(plan: PlanSummary): string {
  const software = plan.software.map(({ description, packages, installedSize }) => {
    const rows = packages.map(({ name, version, installedSize }) => [name, version, formatSize(installedSize)]);
    return [`Software: ${description}, ${formatSize(installedSize)}`, ...indented(formatTable(rows, [2]))].join("\n");
  });
  return [...software, formatTarget(plan), ...plan.notices.map((notice) => `Note: ${notice}.`)].join("\n\n");
}

/** The plan without its list of packages. */
export function formatTarget({ image, disks, pools, software, downloadSize, installedSize }: PlanSummary): string {
  const count = software.reduce((sum, { packages }) => sum + packages.length, 0);
  return [
    ...disks.map((disk) => (image === undefined ? formatDisk(disk) : formatImage(disk))),
    ...pools.map(formatPool),
    `${count} packages. Download size: ${formatSize(downloadSize)}. Installed size: ${formatSize(installedSize)}.`,
  ].join("\n\n");
}

function formatImage({ path, size, after }: DiskSummary): string {
  const rows = after.map((partition) => [String(partition.number), formatSize(partition.size), describe(partition)]);
  return [`Image: ${path}, ${formatSize(size)}, sparse, GPT`, ...indented(formatTable(rows, [1]))].join("\n");
}

function formatDisk({ path, model, serial, size, table, before, after, alsoDestroyed }: DiskSummary): string {
  const toRow = (partition: PartitionSummary): string[] => {
    const { number, offset, size, fate } = partition;
    const place = [String(number), formatSize(size), `at ${formatSize(offset)}`];
    return [`  ${fate === "destroyed" ? "DESTROYED" : fate}`, ...place, describe(partition)];
  };
  const lines = formatTable([...before, ...after].map(toRow), [1, 2]);
  const old = [...lines.slice(0, before.length), ...alsoDestroyed.map((what) => `  DESTROYED  ${what}`)];
  return [
    `Disk: ${[path, formatSize(size), model, serial].filter(Boolean).join(", ")}`,
    ...indented(["Before:", ...(old.length > 0 ? old : ["  empty"])]),
    ...indented([`After, ${table.toUpperCase()}:`, ...lines.slice(before.length)]),
  ].join("\n");
}

function formatPool({ name, type, action, encrypted, devices, options, datasets, volumes }: PoolSummary): string {
  const members = devices.map(({ disk, partition, redundancy }) => {
    return `on ${disk}${partition === undefined ? "" : ` partition ${partition}`}${redundancy === "none" ? "" : `, ${redundancy}`}`;
  });
  const rows = [
    ...datasets.map(({ name: dataset, mountpoint, kind, properties }) => {
      const fate = { environment: "", shared: "shared", destroyed: "DESTROYED" }[kind];
      return [`${name}/${dataset}`, mountpoint, fate, formatProperties(properties)];
    }),
    ...volumes
      .filter(({ use }) => use === "none")
      .map((volume) => [
        `${name}/${volume.name}`,
        volume.size,
        volume.action === "delete" ? "volume, DESTROYED" : "volume",
      ]),
  ];
  const title = [`Pool: ${name}`, type, encrypted && "encrypted", POOL_FATES[action], formatProperties(options)]
    .filter(Boolean)
    .join(", ");
  return [title, ...indented([...members, ...formatTable(rows)])].join("\n");
}

function describe({ role, pool, content, gainsLoader }: PartitionSummary): string {
  if (role) return pool === undefined ? PURPOSES[role] : `${PURPOSES[role]} ${pool}`;
  return [content && describeContent(content), gainsLoader && "gains the new loader"].filter(Boolean).join("; ");
}

function formatProperties(properties: Readonly<Record<string, string>>): string {
  return Object.entries(properties)
    .map(([name, value]) => `${name}=${value}`)
    .join(" ");
}

function indented(lines: readonly string[]): string[] {
  return lines.map((line) => `  ${line}`);
}
