import { fdatasyncSync, readFileSync, writeFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import { GharialError } from "../base/errors.js";
import { temporaryFolder, withOpen } from "../base/files.js";
import type { Operation } from "../base/log.js";
import type { MountNamespace } from "../base/namespace.js";
import { sandbox } from "../base/sandbox.js";
import { settleAll } from "../base/scope.js";
import { Tree } from "../base/tree.js";
import type { Extent } from "../block/device.js";
import { findPartition, partitionDevice } from "../block/layout.js";
import type { Disk } from "../block/stack.js";
import type { Partition } from "../block/table.js";
import { architectureOfSystem } from "../platform/index.js";
import type { Architecture, Firmware, GrubPlatform } from "../platform/model.js";
import { Replica } from "./replica.js";
import { installUefiLoader } from "./uefi.js";

export type { Firmware };

export interface LoaderOptions extends Operation {
  /** The system whose GRUB is installed, and the namespace in which it is mounted. */
  readonly root: string;
  readonly namespace?: MountNamespace;
}

/** Every module is built in, so that the loader needs no file that could be of another version. */
export const GRUB_MODULES = [
  ...["part_gpt", "part_msdos", "ext2", "search", "search_fs_uuid"],
  ...["normal", "configfile", "loadenv", "test", "linux", "boot"],
  ...["serial", "terminal", "terminfo", "echo", "sleep", "reboot", "halt", "ls", "cat", "minicmd", "gzio"],
];
export const FONT = "/usr/share/grub/euro.pf2";
const SECTOR = 512;

/** Installs GRUB for each kind of firmware that the disk has a partition for, and returns those kinds. */
export async function installLoader(disk: Disk, options: LoaderOptions): Promise<Firmware[]> {
  const tree = new Tree(options.root);
  const architecture = architectureOfSystem(tree);
  const { bios, uefi } = architecture;
  requireModules(tree, architecture);
  using pool = new Replica(await partitionDevice(disk, "bootPool"));
  const esp = findPartition(disk, "esp");
  // No BIOS boots from larger sectors.
  const place = disk.sectorSize === SECTOR ? placeForCore(disk) : undefined;
  // GRUB knows the font by this name, and a signed one takes its own instead.
  pool.writeLoaderFile("fonts/unicode.pf2", readFileSync(tree.resolve(FONT)));

  using work = temporaryFolder();
  const findPool = `search.fs_uuid ${pool.uuid} root\nset prefix=($root)/grub\n`;
  writeFileSync(join(work.path, "early.cfg"), findPool);
  const forBios = async (platform: GrubPlatform, extent: Extent): Promise<Firmware> => {
    const bootSector = readFileSync(tree.resolve(`/usr/lib/grub/${platform.name}/boot.img`));
    writeBiosLoader(disk, extent, bootSector, await makeImage(platform, work.path, options));
    return "bios";
  };
  const forUefi = async (partition: Partition): Promise<Firmware> => {
    const makeUnsigned = (): Promise<Buffer> => makeImage(uefi, work.path, options);
    await installUefiLoader(disk, partition, { tree, uefi, findPool, makeUnsigned }, options);
    return "uefi";
  };
  return await settleAll([...(bios && place ? [forBios(bios, place)] : []), ...(esp ? [forUefi(esp)] : [])]);
}

function requireModules(tree: Tree, { bios, uefi, loaderPackages }: Architecture): void {
  const lacking = [bios, uefi].find(
    (platform) => platform && !tree.exists(`/usr/lib/grub/${platform.name}/kernel.img`),
  );
  if (!lacking) return;
  throw new GharialError("no-loader", `the system has no GRUB for ${lacking.name}`, {
    hint: `It needs the packages ${loaderPackages.join(", ")}.`,
  });
}

async function makeImage({ name, modules }: GrubPlatform, work: string, options: LoaderOptions): Promise<Buffer> {
  const { root, namespace, log, signal } = options;
  const inside = sandbox({ root, namespace, binds: [{ source: work, target: "/run/work", writable: true }] });
  const args = ["--format", name, "--prefix", "/grub", "--config", "/run/work/early.cfg"];
  await inside("grub-mkimage", [...args, "--output", `/run/work/${name}`, ...GRUB_MODULES, ...modules], {
    log,
    signal,
  });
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
