import type { Operation } from "../../base/log.js";
import { findTool, run } from "../../base/run.js";
import { MiB } from "../../base/size.js";
import { markOf } from "../../be/unfinished.js";
import type { Extent } from "../../block/device.js";
import { PARTITIONS } from "../../block/layout.js";
import { LUKS_SIGNATURE, readLuksHeader } from "../../block/luks/header.js";
import { FIRST_SCRIPT, MARK } from "../../boot/uefi.js";
import { BACKENDS, poolTypeWithSignature } from "../../storage/backends.js";
import { DATA_POOL, hasRole, isEsp } from "../roles.js";
import type { BlockDevice, Content, DiscoveredDisk, TableEntry } from "./model.js";

const BLKID_NOTHING = 2;
const BLKID_AMBIGUOUS = 8;
/** Where distributions keep their root, in a plain file system or a btrfs subvolume. */
const ROOTS = ["", "/@", "/@rootfs", "/root"];

/** Reads signatures straight from the disk, so it needs neither udev nor a device for the partition. */
export async function probeContent(path: string, extent: Extent, operation: Operation): Promise<Content | undefined> {
  const args = ["--probe", "--offset", String(extent.offset), "--size", String(extent.size), "--output", "udev", path];
  const { status, stdout } = await run("blkid", args, { ...operation, accept: [0, BLKID_NOTHING, BLKID_AMBIGUOUS] });
  if (status === BLKID_AMBIGUOUS || stdout.includes("ID_FS_AMBIVALENT")) return { type: "ambiguous" };
  const field = (name: string): string | undefined => new RegExp(`^ID_FS_${name}=(.+)$`, "m").exec(stdout)?.[1];
  const type = field("TYPE");
  const pool = type === LUKS_SIGNATURE ? readLuksHeader(path, extent.offset)?.pool : undefined;
  if (pool) return { type: BACKENDS.btrfs.signature, label: pool.name, uuid: pool.uuid, encrypted: true };
  return type === undefined ? undefined : { type, label: unescape(field("LABEL_ENC")), uuid: field("UUID") };
}

/** Looks inside a file system without mounting it, so that no journal is replayed and no kernel driver meets it. */
export async function examineContent(
  disk: BlockDevice & { readonly entries: readonly TableEntry[] },
  entry: TableEntry,
  content: Content,
  operation: Operation,
): Promise<Content> {
  const files = new GrubReader(disk.path, entry.number, operation);
  if (content.type === "vfat" && isEsp(entry)) {
    const loaders = (await files.list("/EFI")).filter((name) => name.toLowerCase() !== "boot");
    const system = loaders.length > 0 ? `loaders of ${loaders.join(", ")}` : undefined;
    const script = await files.read(`/${FIRST_SCRIPT}`);
    const otherDebian = (script !== "" && !script.startsWith(MARK)) || undefined;
    return { ...content, system, loaders, otherDebian, free: await freeInFat(disk.path, entry, operation) };
  }
  if (content.type === "ext4" && hasRole(entry, "bootPool")) {
    return { ...content, emptyMenu: (await environmentsInMenu(files))?.length === 0 || undefined };
  }
  const bootPool = disk.entries.find((other) => hasRole(other, "bootPool"));
  const readMenu = async (): Promise<string[] | undefined> =>
    bootPool && environmentsInMenu(new GrubReader(disk.path, bootPool.number, operation));
  const type = poolTypeWithSignature(content.type);
  const readable = type && !content.encrypted && BACKENDS[type].readableByGrub;
  if (type && entry.name === DATA_POOL.name) return { ...content, environments: [] };
  if (type && !readable && (content.encrypted ? isRootPool(entry) : entry.name === PARTITIONS.rootPool.name)) {
    // GRUB cannot read the pool itself, but the boot pool's menu names the datasets.
    return { ...content, environments: (await readMenu()) ?? [] };
  }
  if (content.encrypted) return { ...content, environments: [] };
  if (readable && isRootPool(entry)) {
    const environments = (await files.list("/ROOT")).filter((name) => !name.startsWith(".")).sort();
    const listSnapshots = (): Promise<string[]> => files.list(`/${readable.snapshotFolder}`);
    return {
      ...content,
      environments,
      unfinished: await unfinishedAmong(environments, await readMenu(), listSnapshots),
    };
  }
  if (content.type === "ntfs") {
    return (await files.list("/")).includes("Windows") ? { ...content, system: "Windows" } : content;
  }
  if (!/^(ext[234]|xfs|btrfs|f2fs)$/.test(content.type)) return content;
  for (const root of content.type === "btrfs" ? ROOTS : [""]) {
    const release = (await files.read(`${root}/etc/os-release`)) || (await files.read(`${root}/usr/lib/os-release`));
    const system = /^PRETTY_NAME=["']?(.*?)["']?$/m.exec(release)?.[1];
    if (system) return { ...content, system };
  }
  return content;
}

/** Whether an install onto this disk has been finished: the boot menu comes last. */
export async function hasBootMenu({ path, partitions }: DiscoveredDisk, operation: Operation): Promise<boolean> {
  const bootPool = partitions.find(({ name }) => name === PARTITIONS.bootPool.name);
  const menu = bootPool && (await environmentsInMenu(new GrubReader(path, bootPool.number, operation)));
  return menu !== undefined && menu.length > 0;
}

/** Nothing, if there is no menu that can be read. */
async function environmentsInMenu(bootPool: GrubReader): Promise<string[] | undefined> {
  const current = /^gharial_menu=(\w+)$/m.exec(await bootPool.read("/grub/grubenv"))?.[1];
  const menu = current === undefined ? "" : await bootPool.read(`/grub/menu-${current}.cfg`, MiB);
  if (menu === "") return undefined;
  return [...new Set(menu.match(/(?<=(root=ZFS=[^/]+\/|subvol=)ROOT\/)[^'\s,]+/g))].sort();
}

/** To be missing from the menu is not enough: a boot environment whose kernel was evicted is missing too. */
async function unfinishedAmong(
  environments: readonly string[],
  menu: readonly string[] | undefined,
  listSnapshots: () => Promise<string[]>,
): Promise<string[]> {
  const missing = environments.filter((name) => menu?.includes(name) === false);
  if (missing.length === 0) return [];
  const snapshots = (await listSnapshots()).map((name) => name.slice(name.indexOf("@") + 1));
  const isFirstInstall = menu?.length === 0 && environments.length === 1 && !snapshots.includes("install");
  return missing.filter((name) => isFirstInstall || snapshots.includes(markOf(name)));
}

function isRootPool({ name, type }: TableEntry): boolean {
  return name === PARTITIONS.rootPool.name || type === "0xbf";
}

/** GRUB's own drivers, which only ever read. Without them, discovery just says less. */
class GrubReader {
  constructor(
    private readonly disk: string,
    private readonly partition: number,
    private readonly operation: Operation,
  ) {}

  read(path: string, length: number = 4096): Promise<string> {
    return this.#run(["--length", String(length)], "cat", path);
  }

  async list(folder: string): Promise<string[]> {
    const names = (await this.#run([], "ls", `${folder.replace(/\/$/, "")}/`)).split(/\s+/);
    return names.filter((name) => name.endsWith("/")).map((name) => name.slice(0, -1));
  }

  async #run(options: readonly string[], command: string, path: string): Promise<string> {
    if (!findTool("grub-fstest")) return "";
    const args = [...options, this.disk, command, `(loop0,${this.partition})${path}`];
    const { status, stdout } = await run("grub-fstest", args, { signal: this.operation.signal, accept: "any" });
    return status === 0 ? stdout : "";
  }
}

async function freeInFat(disk: string, { offset }: Extent, operation: Operation): Promise<number | undefined> {
  if (!findTool("mdir")) return undefined;
  const options = { ...operation, env: { MTOOLS_SKIP_CHECK: "1" }, accept: "any" } as const;
  const { stdout } = await run("mdir", ["-i", `${disk}@@${offset}`, "::"], options);
  const digits = /([\d ]+) bytes free/.exec(stdout)?.[1];
  return digits === undefined ? undefined : Number(digits.replaceAll(" ", ""));
}

function unescape(text: string | undefined): string | undefined {
  return text?.replace(/\\x([0-7][0-9a-f])/g, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}
