// What the kernel and the firmware say about this machine's disks.
import { readdirSync, readFileSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { InputError, unlessMissing } from "../../base/errors.js";
import { readIfPresent } from "../../base/files.js";
import { parentOfServed } from "../../block/luks/served.js";
import type { Operation } from "../../base/log.js";
import { findTool, run } from "../../base/run.js";
import { isPartitionFolder, SYSFS_SECTOR, sysfsFolder } from "../../block/device.js";
import { bootedByUefi } from "../../boot/uefi.js";
import type { DiskKind } from "../../manifest/schema/target.js";
import type { BlockDevice } from "./model.js";

const BLOCK = "/sys/class/block";
const NOT_A_DISK = /^(ram|zram|fd|sr|dm-|md|zd|nbd)\d|^mmcblk\d+(boot\d|rpmb)$|^nvme\d+c\d/;
const LINK_FOLDERS = ["/dev/disk/by-id", "/dev/disk/by-path", "/dev/dsk"];

/** The kernel's names for this machine's disks, with the loop devices that have a file. */
export function diskNames(): string[] {
  const names = listFolder("/sys/block").filter(
    (name) => !NOT_A_DISK.test(name) && Number(attribute(name, "size")) > 0 && !parentOfServed(`/sys/block/${name}`),
  );
  return names.sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
}

/** The kernel's name for the disk that a user named, by any of its paths. */
export function diskNameOf(path: string): string {
  const device = path.includes("/") ? path : join("/dev", path);
  if (!unlessMissing(() => statSync(device)))
    throw new InputError("no-such-disk", `there is no device ${path}`, { hint: "`gharial disks` lists them." });
  const folder = sysfsFolder(device);
  if (folder === undefined) {
    throw new InputError("not-a-disk", `${path} is not a block device`, {
      hint: "`gharial install` takes a file with --image.",
    });
  }
  if (!isPartitionFolder(folder)) return basename(folder);
  throw new InputError("not-a-disk", `${path} is a partition of /dev/${basename(dirname(folder))}, not a disk`, {
    hint: "Name the disk. The manifest's target.disks says what becomes of its partitions.",
  });
}

export function readBlockDevice(name: string, links: ReadonlyMap<string, string[]>): BlockDevice {
  const path = `/dev/${name}`;
  const kind = kindOf(name);
  return {
    name,
    path,
    size: Number(attribute(name, "size")) * SYSFS_SECTOR,
    sectorSize: Number(attribute(name, "queue/logical_block_size")),
    physicalSectorSize: Number(attribute(name, "queue/physical_block_size")),
    kind,
    vendor: kind === "virtio" ? undefined : attribute(name, "device/vendor"),
    model: attribute(name, "device/model"),
    serial: attribute(name, "serial") ?? attribute(name, "device/serial") ?? scsiSerial(name),
    wwn: attribute(name, "wwid") ?? attribute(name, "device/wwid"),
    chassis: chassisOf(join(BLOCK, name, "device")),
    removable: attribute(name, "removable") === "1",
    readOnly: attribute(name, "ro") === "1",
    links: links.get(path) ?? [],
  };
}

/** The kernel links a SCSI device to its slot, which is a folder of the enclosure. */
export function chassisOf(scsiDevice: string): BlockDevice["chassis"] {
  const link = listFolder(scsiDevice).find((entry) => entry.startsWith("enclosure_device:"));
  const slot = link && unlessMissing(() => realpathSync(join(scsiDevice, link)));
  if (!slot) return undefined;
  const read = (name: string): string | undefined => readIfPresent(join(dirname(slot), name))?.trim() || undefined;
  return { id: read("id"), model: read("device/model"), bay: basename(slot).trim() };
}

/** The links that udev or an administrator made, by the device that they lead to. */
export function stableNames(): Map<string, string[]> {
  const links = new Map<string, string[]>();
  for (const link of LINK_FOLDERS.flatMap((folder) => listFolder(folder).map((name) => join(folder, name)))) {
    const device = unlessMissing(() => realpathSync(link));
    if (device) links.set(device, [...(links.get(device) ?? []), link]);
  }
  return links;
}

/** The device mapper and RAID devices that are built on a device. */
export function holdersOf(name: string): string[] {
  return listFolder(join(BLOCK, name, "holders"));
}

/** Nothing, where a driver has no answer. */
export function attribute(device: string, name: string): string | undefined {
  return rawAttribute(device, name)?.toString().trim() || undefined;
}

export function listFolder(folder: string): string[] {
  return attempt(() => readdirSync(folder)) ?? [];
}

/** Processes and devices come and go while we look. */
export function attempt<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}

function rawAttribute(device: string, name: string): Buffer | undefined {
  return attempt(() => readFileSync(join(BLOCK, device, name)));
}

/** The page has a header of four bytes. */
function scsiSerial(name: string): string | undefined {
  return rawAttribute(name, "device/vpd_pg80")?.toString("latin1", 4).replaceAll("\0", "").trim() || undefined;
}

function kindOf(name: string): DiskKind {
  const bus = unlessMissing(() => realpathSync(join(BLOCK, name)));
  if (bus?.match(/\/usb\d/)) return "usb";
  if (name.startsWith("sd")) return bus?.match(/\/ata\d/) ? "sata" : "scsi";
  const byPrefix = { nvme: "nvme", vd: "virtio", mmcblk: "mmc", loop: "loop" } as const;
  return Object.entries(byPrefix).find(([prefix]) => name.startsWith(prefix))?.[1] ?? "other";
}

/** The variable's value follows four bytes of attributes. */
export function enforcesSecureBoot(): boolean {
  return readIfPresent("/sys/firmware/efi/efivars/SecureBoot-8be4df61-93ca-11d2-aa0d-00e098032b8c")?.[4] === "\x01";
}

/**
 * What the firmware would boot, best first: the UUIDs of partitions under UEFI, and the id of an MBR under a BIOS.
 * It is empty where the firmware does not say.
 */
export async function firmwareBootOrder(operation: Operation): Promise<string[]> {
  if (!bootedByUefi()) {
    const signature = readIfPresent("/sys/firmware/edd/int13_dev80/mbr_signature")?.trim();
    return signature && Number(signature) !== 0 ? [signature.replace(/^0x/, "")] : [];
  }
  if (!findTool("efibootmgr")) return [];
  return parseBootOrder((await run("efibootmgr", ["--verbose"], { ...operation, accept: "any" })).stdout);
}

export function parseBootOrder(listing: string): string[] {
  const order = /^BootOrder: (\S+)/m.exec(listing)?.[1]?.split(",") ?? [];
  return order.flatMap((number) => {
    const entry = listing.split("\n").find((line) => line.startsWith(`Boot${number}*`));
    return entry?.match(/HD\(\d+,(?:GPT|MBR),(?:0x)?([0-9a-f-]+),/i)?.[1]?.toLowerCase() ?? [];
  });
}
