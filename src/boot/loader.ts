import { fdatasyncSync, mkdirSync, readFileSync, renameSync, writeFileSync, writeSync } from "node:fs";
import { dirname, join } from "node:path";
import { GharialError, hasCode } from "../base/errors.js";
import { syncPath, temporaryFolder, withOpen } from "../base/files.js";
import type { Operation } from "../base/log.js";
import type { MountNamespace } from "../base/namespace.js";
import { run } from "../base/run.js";
import { sandbox } from "../base/sandbox.js";
import { settleAll } from "../base/scope.js";
import { syncFileSystem } from "../base/syscalls.js";
import { Tree } from "../base/tree.js";
import type { Disk } from "../storage/disk.js";
import type { Extent } from "../storage/loop.js";
import { type DetachedMount, mountDetached } from "../storage/mounts.js";
import { bootPoolUuid, LOADER_PACKAGES } from "./format.js";
import { findPartition, PARTITIONS, partitionDevice } from "./partitions.js";
import { BootPool } from "./pool.js";

export interface LoaderOptions extends Operation {
  /** The system whose GRUB is installed, and the namespace in which it is mounted. */
  readonly root: string;
  readonly namespace?: MountNamespace;
}

export type Firmware = "bios" | "uefi";

/** Every module is built in, so that the loader needs no file that could be of another version. */
const MODULES = [
  ...[
    "part_gpt",
    "part_msdos",
    "ext2",
    "search",
    "search_fs_uuid",
    "normal",
    "configfile",
    "loadenv",
    "test",
    "linux",
    "boot",
  ],
  ...["serial", "terminal", "terminfo", "echo", "sleep", "reboot", "halt", "ls", "cat", "minicmd", "gzio"],
];
const PLATFORMS: Readonly<Record<Firmware, { name: string; modules: readonly string[] }>> = {
  bios: { name: "i386-pc", modules: ["biosdisk"] },
  uefi: { name: "x86_64-efi", modules: ["efi_gop", "gfxterm", "font", "fat", "chain"] },
};
const FONT = "/usr/share/grub/euro.pf2";
const SECTOR = 512;

/** Installs GRUB for each kind of firmware that the disk has a partition for, and returns those kinds. */
export async function installLoader(disk: Disk, options: LoaderOptions): Promise<Firmware[]> {
  const tree = new Tree(options.root);
  const device = await partitionDevice(disk, "bootPool");
  const esp = findPartition(disk, "esp");
  // No BIOS boots from larger sectors.
  const biosBoot = disk.sectorSize === SECTOR ? placeForCore(disk) : undefined;

  using work = temporaryFolder();
  const early = `search.fs_uuid ${bootPoolUuid(device)} root\nset prefix=($root)/grub\n`;
  writeFileSync(join(work.path, "early.cfg"), early);
  const [core, application] = await settleAll([
    biosBoot && makeImage("bios", work.path, options),
    esp && makeImage("uefi", work.path, options),
  ]);

  using pool = new BootPool(device);
  pool.initialize();
  pool.writeLoaderFile("font.pf2", readFileSync(tree.resolve(FONT)));
  if (biosBoot && core)
    writeBiosLoader(disk, biosBoot, readFileSync(tree.resolve("/usr/lib/grub/i386-pc/boot.img")), core);
  if (esp && application) {
    // The path that firmware tries by itself is ours only on an ESP that is ours.
    const paths = ["EFI/gharial/grubx64.efi", ...(esp.name === PARTITIONS.esp.name ? ["EFI/BOOT/BOOTX64.EFI"] : [])];
    await writeToEsp(await disk.device(esp), paths, application, options);
  }
  return [...(core ? ["bios" as const] : []), ...(application ? ["uefi" as const] : [])];
}

async function makeImage(firmware: Firmware, work: string, options: LoaderOptions): Promise<Buffer> {
  const { root, namespace, log, signal } = options;
  const { name, modules } = PLATFORMS[firmware];
  if (!new Tree(root).exists(`/usr/lib/grub/${name}/kernel.img`)) {
    throw new GharialError("no-loader", `the system has no GRUB for ${name}`, {
      hint: `It needs the packages ${LOADER_PACKAGES.join(", ")}.`,
    });
  }
  const inside = sandbox({ root, namespace, binds: [{ source: work, target: "/run/work", writable: true }] });
  const args = ["--format", name, "--prefix", "/grub", "--config", "/run/work/early.cfg"];
  await inside("grub-mkimage", [...args, "--output", `/run/work/${name}`, ...MODULES, ...modules], { log, signal });
  return readFileSync(join(work, name));
}

function placeForCore(disk: Disk): Extent | undefined {
  if (disk.scheme === "gpt") return findPartition(disk, "biosBoot");
  return { offset: SECTOR, size: Math.min(...disk.partitions.map(({ offset }) => offset)) - SECTOR };
}

/** Does by hand what `grub-bios-setup` does, which cannot work on an image. */
function writeBiosLoader(disk: Disk, partition: Extent, bootSector: Buffer, core: Buffer): void {
  if (core.length > partition.size) {
    throw new GharialError(
      "no-space",
      `GRUB needs ${core.length} bytes, and ${disk.path} has ${partition.size} for it`,
    );
  }
  const start = BigInt(partition.offset / SECTOR);
  bootSector.writeBigUInt64LE(start, 0x5c);
  // Turns on GRUB's check for a BIOS that passes the wrong drive number.
  bootSector.writeUInt16LE(0x9090, 0x66);
  core.writeBigUInt64LE(start + 1n, 0x1f4);
  withOpen(disk.path, "r+", (fd) => {
    writeSync(fd, core, 0, core.length, partition.offset);
    // The disk's signature and the protective partition table follow the first 440 bytes.
    writeSync(fd, bootSector, 0, 440, 0);
    fdatasyncSync(fd);
  });
}

/** Through the kernel if it knows FAT, since the ESP may then be mounted. Otherwise with mtools. */
async function writeToEsp(device: string, paths: string[], content: Buffer, { log, signal }: Operation): Promise<void> {
  using mounted = mountFat(device);
  for (const path of paths) {
    if (mounted) {
      mkdirSync(join(mounted.path, dirname(path)), { recursive: true });
      writeFileSync(join(mounted.path, `${path}.new`), content, { flush: true });
      renameSync(join(mounted.path, `${path}.new`), join(mounted.path, path));
      syncFileSystem(mounted.path);
      continue;
    }
    const options = { log, signal, env: { MTOOLS_SKIP_CHECK: "1" } };
    // mmd fails if a folder is there already; mcopy will say if one is not.
    await run("mmd", ["-D", "s", "-i", device, "::EFI", `::${dirname(path)}`], { ...options, accept: "any" });
    await run("mcopy", ["-D", "o", "-i", device, "-", `::${path}`], { ...options, input: content });
    syncPath(device);
  }
}

function mountFat(device: string): DetachedMount | undefined {
  try {
    return mountDetached("vfat", device);
  } catch (error) {
    if (error instanceof GharialError && hasCode(error.cause, "ENODEV")) return undefined;
    throw error;
  }
}
