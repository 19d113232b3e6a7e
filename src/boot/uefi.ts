import { existsSync, readFileSync, realpathSync } from "node:fs";
import { describeError } from "../base/errors.js";
import type { Operation } from "../base/log.js";
import { run } from "../base/run.js";
import type { Tree } from "../base/tree.js";
import { phrase, warn } from "../dialogue/phrase.js";
import type { Disk } from "../block/stack.js";
import type { Partition } from "../block/table.js";
import { type Esp, openEsp } from "./esp.js";
import { PARTITIONS } from "../block/layout.js";

export interface UefiSource {
  /** The system whose loader is installed. */
  readonly tree: Tree;
  /** The lines of GRUB script that make the boot pool its root. */
  readonly findPool: string;
  readonly makeUnsigned: () => Promise<Buffer>;
}

export const SIGNED = {
  shim: "/usr/lib/shim/shimx64.efi.signed",
  keyManager: "/usr/lib/shim/mmx64.efi.signed",
  grub: "/usr/lib/grub/x86_64-efi-signed/grubx64.efi.signed",
};

const OUR_LOADER = "EFI/gharial/bootx64.efi";
/** What firmware starts when it has no entry for the disk. */
const DEFAULT_LOADER = "EFI/BOOT/BOOTX64.EFI";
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
  {
    using esp = openEsp(await disk.device(partition), operation);
    const ownsDefault =
      partition.name === PARTITIONS.esp.name ||
      (await esp.read(DEFAULT_IS_OURS)) !== undefined ||
      (await esp.read(DEFAULT_LOADER)) === undefined;
    const { first, beside } = await chooseFiles(esp, source, operation);
    for (const path of ownsDefault ? [OUR_LOADER, DEFAULT_LOADER] : [OUR_LOADER]) {
      for (const [name, content] of beside) await esp.write(path.replace(/[^/]+$/, name), content);
      await esp.write(path, first);
    }
    if (ownsDefault) await esp.write(DEFAULT_IS_OURS, MARK);
  }
  if (isBootableHere(disk)) await registerWithFirmware(disk, partition, operation);
}

/** What the firmware starts, and the files that this needs in its folder. */
async function chooseFiles(
  esp: Esp,
  { tree, findPool, makeUnsigned }: UefiSource,
  { log }: Operation,
): Promise<{ first: Buffer; beside: [name: string, content: Buffer][] }> {
  const unsigned = async (): Promise<{ first: Buffer; beside: [] }> => ({ first: await makeUnsigned(), beside: [] });
  if (!Object.values(SIGNED).every((path) => tree.exists(path))) return unsigned();
  const script = await esp.read(FIRST_SCRIPT);
  if (script !== undefined && !script.startsWith(MARK)) {
    warn(log, phrase("unsignedLoader", { script: FIRST_SCRIPT }));
    return unsigned();
  }
  await esp.write(FIRST_SCRIPT, `${MARK}${findPool}configfile $prefix/grub.cfg\n`);
  const read = (path: string): Buffer => readFileSync(tree.resolve(path));
  return {
    first: read(SIGNED.shim),
    beside: [
      ["grubx64.efi", read(SIGNED.grub)],
      ["mmx64.efi", read(SIGNED.keyManager)],
    ],
  };
}

/** Whether this machine's own firmware could start the disk: never an image, or a device that stands for one. */
function isBootableHere({ path }: Disk): boolean {
  return (
    existsSync("/sys/firmware/efi/efivars") && /^\/dev\/(sd[a-z]|vd[a-z]|xvd|nvme|mmcblk)/.test(realpathSync(path))
  );
}

/** Some firmware takes no entries. The disk may boot all the same, so that is no failure. */
async function registerWithFirmware(
  disk: Disk,
  { number, uuid, offset }: Partition,
  { log, signal }: Operation,
): Promise<void> {
  const loader = `\\${OUR_LOADER.replaceAll("/", "\\")}`;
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
