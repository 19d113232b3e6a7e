import * as z from "zod";
import { parseTruth } from "../../base/parse.js";
import { POOL_TYPES } from "../../storage/pool.js";
import { datasetName, hostPath, line, listOf, shaped, size, sizeOr, TARGET_PATH } from "./common.js";

const DISK_KINDS = ["nvme", "sata", "scsi", "virtio", "usb", "mmc", "loop", "other"] as const;
const REDUNDANCIES = ["mirror", "none", "raidz", "raidz2", "raidz3", "spare", "log", "logmirror", "cache"] as const;

const MOST_POOLS = 100;
const MOST_DATASETS = 2000;
const MOST_TANG_SERVERS = 8;

const SECTORS = /^\d+s$/;
const PERCENT = /^(100|\d{1,2}(\.\d+)?)%$/;

/** A sector's size is known only once there is a disk. */
const diskSize = sizeOr((text) => SECTORS.test(text), "a number and a unit, such as 20G, or 2048s for sectors");

const share = sizeOr(
  (text) => text === "rest" || PERCENT.test(text) || SECTORS.test(text),
  'a size such as 20G, a share of the disk such as 50%, or "rest"',
);

const automaticSize = z
  .string()
  .overwrite(autoOrOff)
  .pipe(sizeOr((text) => text === "auto" || text === "off", '"auto", "off" or a size such as 2G'));

const options = z.record(shaped(/^[a-z][\w:.@-]*$/, "the name of a property"), line).default({});

const membership = {
  pool: datasetName.optional().describe("The pool that it joins."),
  vdev: datasetName.optional().describe("The group of that pool's devices that it joins."),
};

const partition = z.strictObject({
  number: z.int().min(1).max(128).optional().describe("By default the lowest that is free."),
  action: z
    .enum(["create", "delete", "preserve", "reuse"])
    .default("create")
    .describe("`create` replaces a partition of the same number; `reuse` does so in the same place."),
  size: share.optional().describe("By default the rest."),
  start: diskSize.optional().describe("By default in the first gap that fits."),
  type: shaped(
    /^(linux|swap|windows|0x[0-9A-Fa-f]{2}|[0-9A-Fa-f]{8}(-[0-9A-Fa-f]{4}){3}-[0-9A-Fa-f]{12})$/,
    "linux, swap, windows, an MBR type such as 0x83, or a GUID",
  )
    .optional()
    .describe("Of a partition that is in no pool. One of type swap is made ready and used."),
  force: z.boolean().default(false).describe("Replace it even if it holds a file system or a pool."),
  ...membership,
});

/** Every selector that is given must hold. */
const disk = z.strictObject({
  name: line.optional().describe("sda, /dev/sda, or the name of a link under /dev/disk or /dev/dsk."),
  id: line.optional().describe("A world wide name, or a name under /dev/disk/by-id."),
  serial: line.optional(),
  vendor: line.optional(),
  model: line.optional(),
  chassis: line.optional().describe("The id or model of the enclosure that it sits in."),
  bay: line.optional().describe("That enclosure's name for its slot."),
  label: line.optional().describe("Of a file system or a partition on it."),
  kind: z.enum(DISK_KINDS).optional(),
  minSize: diskSize.optional(),
  boot: z.literal(true).optional().describe("The disk that the firmware boots from."),
  wipe: z.boolean().default(false).describe("Destroy all that is on it. Otherwise every unnamed partition is kept."),
  partitions: listOf(partition),
  ...membership,
});

const mountpoint = shaped(
  new RegExp(`^(none|legacy)$|${TARGET_PATH.source}`),
  'none, legacy, or an absolute path without "." or ".." and without a slash at the end',
);

const dataset = z.strictObject({
  name: shaped(/^[\w.:-]+(\/[\w.:-]+)*$/, "a dataset's name")
    .optional()
    .describe("Without a mount point it is mounted where its parent's name leads."),
  mountpoint: mountpoint.optional().describe("With none or legacy it is made and not mounted, and needs a name."),
  shared: z.boolean().default(true).describe("Shared by all boot environments, or cloned and rolled back with each."),
  action: z.enum(["create", "preserve", "delete"]).default("create"),
  options,
});

const volume = z.strictObject({
  name: datasetName,
  size: z.union([z.literal("max"), size], { error: 'must be a size such as 2G, or "max"' }),
  use: z.enum(["none", "swap", "dump"]).default("none"),
  action: z.enum(["create", "preserve", "delete", "existing"]).default("create"),
  options,
});

export const TANG_URL = /^https?:\/\/([\w.-]+|\[[\da-fA-F:]+\])(:\d{1,5})?(\/[\w.~-]+)*\/?$/;
/** SHA-256 or SHA-1, in base64url. */
export const TANG_THUMBPRINT = /^([\w-]{43}|[\w-]{27})$/;

const tangServer = z.strictObject({
  url: shaped(TANG_URL, "an address such as http://192.0.2.1:7500").overwrite((url) => url.replace(/\/$/, "")),
  thumbprint: shaped(TANG_THUMBPRINT, "a thumbprint, as tang-show-keys prints it"),
});

const encryption = z.strictObject({
  passphraseFile: hostPath.optional().describe("Without it, the installer asks."),
  recoveryKey: z.boolean().optional().describe("A second key to type, shown once. By default on for a new btrfs pool."),
  tpm: z.boolean().optional().describe("The machine's TPM unlocks it. An image sets that up at its first boot."),
  tang: z.array(tangServer).max(MOST_TANG_SERVERS).optional().describe("Any one of these servers unlocks it."),
  ssh: z.boolean().optional().describe("Root and the users with sudo can give the passphrase over SSH."),
});

const pool = z.strictObject({
  name: datasetName.default("rpool"),
  type: z.enum(POOL_TYPES).optional().describe("btrfs, unless the pool asks for something that only ZFS has."),
  root: z.boolean().optional().describe("It holds the boot environments. An only pool does by default."),
  action: z
    .enum(["create", "existing", "preserve", "delete"])
    .default("create")
    .describe("`existing` adds to a pool that is there, and mounts it; `preserve` leaves one alone."),
  mountpoint: mountpoint
    .optional()
    .describe("Of a pool for data; by default its name under /. It may be none or legacy."),
  vdevs: listOf(z.strictObject({ name: datasetName, redundancy: z.enum(REDUNDANCIES).default("mirror") })).describe(
    "Groups of devices. Without any, a pool's devices mirror each other.",
  ),
  encryption: encryption.optional().describe("With LUKS2 under btrfs, or by ZFS itself. Without `type`, it means ZFS."),
  options: options.describe("Properties of the pool."),
  datasetOptions: options.describe("Properties of all its datasets."),
  environmentOptions: options.describe("Properties of the first boot environment."),
  datasets: listOf(dataset, MOST_DATASETS).describe("Datasets beside the standard ones."),
  volumes: listOf(volume),
});

export const target = z.strictObject({
  disks: listOf(disk).describe("By default the one free disk, or those that --disk names."),
  pools: z.array(pool).min(1).max(MOST_POOLS).prefault([{}]),
  bootPoolSize: size.optional().describe("The room for every boot environment's kernel and initramfs."),
  swap: automaticSize.optional().describe("By default auto on a disk, and off in an image."),
  dump: automaticSize.default("off").describe("Room for the kernel's crash dumps."),
});

export type Target = z.output<typeof target>;
export type DiskSettings = z.output<typeof disk>;
export type DiskKind = (typeof DISK_KINDS)[number];
export type PartitionSettings = z.output<typeof partition>;
export type PoolSettings = z.output<typeof pool>;
export type Encryption = z.output<typeof encryption>;
export type DatasetSettings = z.output<typeof dataset>;
export type Redundancy = (typeof REDUNDANCIES)[number];

/** `swap: no` is off, and `swap: yes` leaves the size to us. */
function autoOrOff(text: string): string {
  // A bare 1 is more likely a size that lacks its unit.
  if (text === "1") return text;
  if (/^(none|disabled)$/i.test(text) || parseTruth(text) === false) return "off";
  return /^auto$/i.test(text) || parseTruth(text) === true ? "auto" : text;
}
