import type { SourceNode } from "../../source.js";
import { childOf, childrenOf, type Element, EXTENSION, requiredAttribute } from "../element.js";
import { attributeOf, type Fields, isSet, mapping, numberOf, type Reading } from "./reading.js";

const SECTOR = 512;

/** `parent` is the `ai_instance` or the `distro`. */
export function readTarget(parent: Element, reading: Reading): SourceNode {
  const targets = childrenOf(parent, "target");
  const logicals = targets.flatMap((target) => childrenOf(target, "logical"));
  const pools = poolsOf(parent).map((pool) => readPool(pool, reading));
  const automatic = (refusal: string): string => (logicals.some((logical) => isSet(logical, refusal)) ? "off" : "auto");
  return mapping(targets[0] ?? parent, {
    disks: targets.flatMap((target) => childrenOf(target, "disk")).map((disk) => readDisk(disk, reading)),
    pools: pools.length > 0 ? pools : undefined,
    swap: automatic("noswap"),
    dump: automatic("nodump"),
  });
}

export function environmentNameOf(parent: Element, reading: Reading): SourceNode | undefined {
  const [first, second] = poolsOf(parent).flatMap((pool) => childrenOf(pool, "be"));
  if (second) reading.refuse(second, "only one pool can have a <be>");
  return attributeOf(first, "name");
}

export function poolsOf(parent: Element): Element[] {
  return childrenOf(parent, "target").flatMap((target) => childrenOf(childOf(target, "logical"), "zpool"));
}

function readPool(pool: Element, reading: Reading): SourceNode {
  return reading.extended(pool, {
    name: pool.attributes.name,
    root: isSet(pool, "is_root"),
    action: actionOf(pool),
    mountpoint: mountpointOf(pool),
    vdevs: childrenOf(pool, "vdev").map((vdev) =>
      mapping(vdev, { name: vdev.attributes.name, redundancy: vdev.attributes.redundancy?.replace("raidz1", "raidz") }),
    ),
    options: optionsOf(childOf(pool, "pool_options")),
    datasetOptions: optionsOf(childOf(pool, "dataset_options")),
    environmentOptions: optionsOf(childOf(pool, "be", "options")),
    datasets: childrenOf(pool, "filesystem").map(readDataset),
    volumes: childrenOf(pool, "zvol").map(readVolume),
  });
}

function readDataset(dataset: Element): SourceNode {
  return mapping(dataset, {
    name: dataset.attributes.name?.replace(/^\/+|\/+$/g, ""),
    mountpoint: mountpointOf(dataset),
    shared: !isSet(dataset, "in_be"),
    action: actionOf(dataset),
    options: optionsOf(childOf(dataset, "options")),
  });
}

function readVolume(volume: Element): SourceNode {
  return mapping(volume, {
    name: volume.attributes.name,
    size: byteSizeOf(childOf(volume, "size")),
    use: volume.attributes.use,
    action: actionOf(volume),
    options: optionsOf(childOf(volume, "options")),
  });
}

/** For a size that belongs to no disk, whose sectors it could be counted in. */
export function byteSizeOf(size: Element | undefined): string | undefined {
  return sizeOf(size?.attributes.val)?.replace(/^(\d+)s$/, (_, sectors) => `${Number(sectors) * SECTOR}B`);
}

function optionsOf(options: Element | undefined): SourceNode | undefined {
  const entries = childrenOf(options, "option").map(
    (one) => [requiredAttribute(one, "name"), attributeOf(one, "value")] as const,
  );
  return options && mapping(options, Object.fromEntries(entries));
}

function actionOf({ attributes }: Element): string | undefined {
  return attributes.action?.replace("use_existing", "existing");
}

function mountpointOf({ attributes }: Element): string | undefined {
  return attributes.mountpoint?.replace(/(?<=.)\/+$/, "");
}

const SELECTORS: Partial<Record<string, string>> = { volid: "label", devid: "id", wwn: "id", receptacle: "bay" };
const KINDS: Partial<Record<string, string>> = { ata: "sata", ide: "sata", sas: "scsi", fibre: "scsi" };
/** Of MBR and GPT. Such a partition is for a pool. */
const SOLARIS_TYPE = /^(191|0xbf|solaris2?|6a898cc3-1dd2-11b2-99a6-080020736631)$/i;
/** By convention it spans all the others. */
const BACKUP_SLICE = "2";

function readDisk(disk: Element, reading: Reading): SourceNode {
  const parts = childrenOf(disk, "gpt_partition", "partition", "slice");
  const stranger = parts.find(({ name }) => name !== parts[0]?.name);
  if (stranger) reading.refuse(stranger, "a disk has GPT partitions, MBR partitions or slices, and no mixture of them");
  return reading.extended(disk, {
    ...selectorsOf(disk, reading),
    wipe: isSet(disk, "whole_disk"),
    partitions: parts.filter((part) => !isBackupSlice(part)).flatMap((part) => partitionsOf(part, reading)),
    ...membershipOf(disk),
  });
}

/** Caiman spells sectors as `secs`. */
function sizeOf(text: string | undefined): string | undefined {
  return text?.trim().replace(/^(\d+) ?(s|secs?)$/i, "$1s");
}

function selectorsOf(disk: Element, reading: Reading): Fields {
  const [selector] = childrenOf(disk, "disk_name", "disk_prop", "disk_keyword", "iscsi");
  if (!selector) {
    if (!childOf(disk, EXTENSION)) reading.refuse(disk, "<disk> needs <disk_name>, <disk_prop> or <disk_keyword>");
    return {};
  }
  const { dev_type, dev_size } = selector.attributes;
  const kind = dev_type?.toLowerCase();
  if (selector.name === "iscsi" || kind === "iscsi") {
    reading.leaveUnused(selector, "an iSCSI disk", "disk");
    return {};
  }
  if (selector.name === "disk_keyword") return { boot: true };
  if (selector.name === "disk_name")
    return { [SELECTORS[requiredAttribute(selector, "name_type")] ?? "name"]: attributeOf(selector, "name") };
  return {
    kind: kind && (KINDS[kind] ?? kind),
    vendor: attributeOf(selector, "dev_vendor"),
    chassis: attributeOf(selector, "dev_chassis"),
    minSize: sizeOf(dev_size),
  };
}

/** Linux has no slices, so a partition that holds some gives way to them. The first takes its number and place. */
function partitionsOf(part: Element, reading: Reading): SourceNode[] {
  const own = fieldsOf(part);
  const { action } = part.attributes;
  const slices = childrenOf(part, "slice").filter((slice) => !isBackupSlice(slice));
  for (const slice of slices.filter((one) => one.attributes.action === "preserve" && action !== "preserve")) {
    reading.refuse(slice, "one slice of a partition cannot be preserved: Linux keeps or replaces the whole partition");
  }
  const created = slices.filter((slice) => slice.attributes.action === "create");
  if (created.length === 0 || action === "delete") return [mapping(part, own)];
  if (action === "preserve")
    reading.refuse(part, "making slices would destroy this partition, which is to be preserved");

  const base = numberOf(childOf(part, "size")?.attributes.start_sector);
  return created.map((slice, index) => {
    const fields = fieldsOf(slice);
    const offset = numberOf(childOf(slice, "size")?.attributes.start_sector) ?? (index === 0 ? 0 : undefined);
    return mapping(slice, {
      ...fields,
      number: index === 0 ? own.number : undefined,
      action: index === 0 ? own.action : "create",
      size: fields.size ?? own.size,
      start: typeof base === "number" && typeof offset === "number" ? `${base + offset}s` : undefined,
      pool: fields.pool ?? own.pool,
      vdev: fields.vdev ?? own.vdev,
    });
  });
}

function fieldsOf(part: Element): Fields {
  const { name, action } = part.attributes;
  const { val, start_sector } = childOf(part, "size")?.attributes ?? {};
  const reuses = action === "use_existing_solaris2";
  return {
    // Solaris counts slices and GPT partitions from 0.
    number: reuses ? undefined : numberOf(name, part.name === "partition" ? 0 : 1),
    action: reuses ? "reuse" : action,
    size: sizeOf(val),
    start: start_sector && `${start_sector.trim()}s`,
    type: action === "create" ? typeOf(part) : undefined,
    force: isSet(part, "force"),
    ...membershipOf(part),
  };
}

function typeOf(part: Element): string | undefined {
  if (isSet(part, "is_swap")) return "swap";
  const type = part.attributes.part_type?.trim().replace(/^\{(.*)\}$/, "$1");
  if (type === undefined || SOLARIS_TYPE.test(type)) return undefined;
  return /^\d+$/.test(type) ? `0x${Number(type).toString(16).padStart(2, "0")}` : type;
}

function isBackupSlice({ name, attributes }: Element): boolean {
  const hasUse = attributes.in_zpool !== undefined || attributes.in_vdev !== undefined || attributes.is_swap === "true";
  return name === "slice" && attributes.name === BACKUP_SLICE && attributes.action === "create" && !hasUse;
}

function membershipOf({ attributes }: Element): Fields {
  return { pool: attributes.in_zpool, vdev: attributes.in_vdev };
}
