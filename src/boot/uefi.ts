import { existsSync, readFileSync, realpathSync, renameSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describeError, GharialError, hasCode } from "../base/errors.js";
import { makeFolders, readIfPresent, syncPath } from "../base/files.js";
import type { Operation } from "../base/log.js";
import { run, ToolError } from "../base/run.js";
import { syncFileSystem } from "../base/syscalls.js";
import type { Tree } from "../base/tree.js";
import type { Held } from "../block/device.js";
import { PARTITIONS } from "../block/layout.js";
import { mountDetached } from "../block/mounts.js";
import type { Disk } from "../block/stack.js";
import type { Partition } from "../block/table.js";
import { phrase, warn } from "../dialogue/phrase.js";
import type { Architecture } from "../platform/model.js";

export interface UefiSource {
  /** The system whose loader is installed. */
  readonly tree: Tree;
  readonly uefi: Architecture["uefi"];
  /** The lines of GRUB script that make the boot pool its root. */
  readonly findPool: string;
  readonly makeUnsigned: () => Promise<Buffer>;
}

const DEFAULT_IS_OURS = "EFI/BOOT/gharial.txt";
/** Debian's signed GRUB starts with this script, wherever it lies itself. */
export const FIRST_SCRIPT = "EFI/debian/grub.cfg";
export const MARK = "# Written by Gharial.\n";

/** Installs Debian's signed shim and GRUB where that is possible, and never replaces another system's files. */
export async function installUefiLoader(
  disk: Disk,
  partition: Partition,
  source: UefiSource,
  operation: Operation,
): Promise<void> {
  const ourLoader = `EFI/gharial/${source.uefi.loaderName.toLowerCase()}`;
  const defaultLoader = `EFI/BOOT/${source.uefi.loaderName}`;
  {
    using esp = openEsp(await disk.device(partition), operation);
    const ownsDefault =
      partition.name === PARTITIONS.esp.name ||
      (await esp.read(DEFAULT_IS_OURS)) !== undefined ||
      (await esp.read(defaultLoader)) === undefined;
    const { first, beside } = await chooseFiles(esp, source, operation);
    for (const path of ownsDefault ? [ourLoader, defaultLoader] : [ourLoader]) {
      for (const [name, content] of beside) await esp.write(path.replace(/[^/]+$/, name), content);
      await esp.write(path, first);
    }
    if (ownsDefault) await esp.write(DEFAULT_IS_OURS, MARK);
  }
  if (isBootableHere(disk)) await registerWithFirmware(disk, partition, ourLoader, operation);
}

/** What the firmware starts, and the files that this needs in its folder. */
async function chooseFiles(
  esp: Esp,
  { tree, uefi, findPool, makeUnsigned }: UefiSource,
  { log }: Operation,
): Promise<{ first: Buffer; beside: [name: string, content: Buffer][] }> {
  const unsigned = async (): Promise<{ first: Buffer; beside: [] }> => ({ first: await makeUnsigned(), beside: [] });
  if (![uefi.shim, ...Object.values(uefi.besideShim)].every((path) => tree.exists(path))) return unsigned();
  const script = await esp.read(FIRST_SCRIPT);
  if (script !== undefined && !script.startsWith(MARK)) {
    warn(log, phrase("unsignedLoader", { script: FIRST_SCRIPT }));
    return unsigned();
  }
  await esp.write(FIRST_SCRIPT, `${MARK}${findPool}configfile $prefix/grub.cfg\n`);
  const read = (path: string): Buffer => readFileSync(tree.resolve(path));
  return {
    first: read(uefi.shim),
    beside: Object.entries(uefi.besideShim).map(([name, path]) => [name, read(path)]),
  };
}

/** Whether this machine's own firmware could start the disk: never an image, or a device that stands for one. */
function isBootableHere({ path }: Disk): boolean {
  return bootedByUefi() && /^\/dev\/(sd[a-z]|vd[a-z]|xvd|nvme|mmcblk)/.test(realpathSync(path));
}

export function bootedByUefi(): boolean {
  return existsSync("/sys/firmware/efi/efivars");
}

/** Some firmware takes no entries. The disk may boot all the same, so that is no failure. */
async function registerWithFirmware(
  disk: Disk,
  { number, uuid, offset }: Partition,
  path: string,
  { log, signal }: Operation,
): Promise<void> {
  const loader = `\\${path.replaceAll("/", "\\")}`;
  try {
    const entries = (await run("efibootmgr", ["--verbose"], { log, signal })).stdout.toLowerCase().split("\n");
    const place =
      disk.scheme === "gpt"
        ? uuid
        : `${uuid.slice(0, 8).replace(/^0+/, "")},0x${(offset / disk.sectorSize).toString(16)},`;
    if (entries.some((entry) => entry.includes(place) && entry.includes(loader.toLowerCase()))) return;
    const args = ["--create", "--disk", disk.path, "--part", String(number), "--label", "Gharial", "--loader", loader];
    await run("efibootmgr", args, { log, signal });
  } catch (error) {
    signal?.throwIfAborted();
    warn(log, phrase("noBootEntry", { loader, disk: disk.path, cause: describeError(error) }));
  }
}

/** The files of an EFI system partition, by paths such as `EFI/BOOT/BOOTX64.EFI`. */
interface Esp extends Disposable {
  read(path: string): Promise<string | undefined>;
  write(path: string, content: string | Buffer): Promise<void>;
}

/** Through the kernel if it knows FAT, since the ESP may then be mounted. Otherwise with mtools. */
function openEsp(device: string, operation: Operation): Esp {
  try {
    return mountedEsp(mountDetached("vfat", device));
  } catch (error) {
    if (error instanceof GharialError && hasCode(error.cause, "ENODEV")) return unmountedEsp(device, operation);
    throw error;
  }
}

function mountedEsp(mount: Held): Esp {
  return {
    read: (path) => Promise.resolve(readIfPresent(join(mount.path, path))),
    write: (path, content) => {
      const file = join(mount.path, path);
      makeFolders(dirname(file));
      writeFileSync(`${file}.new`, content);
      syncPath(`${file}.new`);
      renameSync(`${file}.new`, file);
      syncFileSystem(mount.path);
      return Promise.resolve();
    },
    [Symbol.dispose]: () => mount[Symbol.dispose](),
  };
}

function unmountedEsp(device: string, { log, signal }: Operation): Esp {
  const options = { log, signal, env: { MTOOLS_SKIP_CHECK: "1" } };
  const folders = new Set<string>();
  return {
    read: async (path) => {
      try {
        return (await run("mtype", ["-i", device, `::${path}`], options)).stdout;
      } catch (error) {
        // A file that merely cannot be read may be another system's loader, and must not pass for absent.
        if (error instanceof ToolError && /File ".*" not found/.test(error.output)) return undefined;
        throw error;
      }
    },
    write: async (path, content) => {
      if (!folders.has(dirname(path))) {
        // mmd fails if a folder is there already; mcopy will say if one is not.
        await run("mmd", ["-D", "s", "-i", device, "::EFI", `::${dirname(path)}`], { ...options, accept: [0, 1] });
        folders.add(dirname(path));
      }
      await run("mcopy", ["-D", "o", "-i", device, "-", `::${path}`], { ...options, input: content });
    },
    [Symbol.dispose]: () => syncPath(device),
  };
}
