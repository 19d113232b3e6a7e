// LUKS where the kernel has no device mapper, as in many containers. A process of ours serves the plain bytes as a
// FUSE file, and a loop device lies on that. No plain byte reaches the disk.
import { constants, existsSync, openSync, readdirSync, realpathSync } from "node:fs";
import { basename, join } from "node:path";
import { GharialError, hasCode, unlessMissing } from "../../base/errors.js";
import { openWithin, readIfPresent } from "../../base/files.js";
import { packagePath } from "../../base/package.js";
import { nonEmpty, required } from "../../base/parse.js";
import { startOutliving } from "../../base/run.js";
import { Scope } from "../../base/scope.js";
import { deviceNumber, type Held, holding, SYSFS_SECTOR, sysfsFolder, sysfsNumber } from "../device.js";
import { attachLoop } from "../loop.js";
import { mountDetached } from "../mounts.js";
import { CIPHER, readMetadata } from "./cryptsetup.js";

/** The file is named after the device beneath it, so that sysfs shows what the loop device lies on. */
const FILE = /^\/gharial-luks-(\d+:\d+)$/m;

export function parentOfServed(folder: string): string | undefined {
  const number = FILE.exec(backingFile(basename(folder)) ?? "")?.[1];
  const parent = number && unlessMissing(() => realpathSync.native(`/sys/dev/block/${number}`));
  return parent && `/dev/${basename(parent)}`;
}

/** Nothing, if no process serves the device. */
export function holdServed(device: string): Held | undefined {
  const name = loopOn(device);
  if (name === undefined) return undefined;
  try {
    const held = holding(`/dev/${name}`, openSync(`/dev/${name}`, "r"));
    // It may have freed itself between our look and our hold.
    if (loopOn(device) === name) return held;
    held[Symbol.dispose]();
  } catch (error) {
    if (!hasCode(error, "ENXIO", "ENOENT")) throw error;
  }
  return undefined;
}

/**
 * The process does not die with us, since a file system above it may still have to write. It ends by itself when the
 * loop device does.
 */
export async function serve(device: string, key: Buffer): Promise<Held> {
  const { offset, sectorSize } = await readSegment(device);
  const whole = sysfsNumber(required(sysfsFolder(device), `${device} in sysfs`), "size") * SYSFS_SECTOR - offset;
  const size = whole - (whole % sectorSize);
  const name = `gharial-luks-${deviceNumber(device)}`;

  await using descriptors = new Scope();
  const fuse = openFuse(descriptors);
  const lower = openWithin(descriptors, device, constants.O_RDWR | constants.O_EXCL);
  const options = Object.entries({ fd: String(fuse), rootmode: "40700", user_id: "0", group_id: "0" });
  using mount = mountDetached("fuse", name, options);
  const args = [packagePath("dist/workers/luks-server.js"), name, ...[offset, size, sectorSize].map(String)];
  await startOutliving(process.execPath, args, { input: key, descriptors: [fuse, lower] });
  // Now only the server holds FUSE's descriptor, so its death fails our requests and does not hang them.
  await descriptors[Symbol.asyncDispose]();
  return await attachLoop(join(mount.path, name), { offset: 0, size });
}

export function isServed(device: string): boolean {
  return loopOn(device) !== undefined;
}

function loopOn(device: string): string | undefined {
  const file = `/gharial-luks-${deviceNumber(device)}\n`;
  return readdirSync("/sys/block").find((name) => backingFile(name) === file);
}

/** A loop device that is just ending gives an error. */
function backingFile(name: string): string | undefined {
  try {
    return readIfPresent(`/sys/block/${name}/loop/backing_file`);
  } catch (error) {
    if (hasCode(error, "ENODEV")) return undefined;
    throw error;
  }
}

async function readSegment(device: string): Promise<{ offset: number; sectorSize: number }> {
  const [segment] = nonEmpty(Object.values((await readMetadata(device)).segments), "segments in the header");
  if (segment.encryption === CIPHER) return { offset: Number(segment.offset), sectorSize: segment.sector_size ?? 512 };
  throw new GharialError(
    "host-unfit",
    `${device} has the cipher ${segment.encryption}, which needs the kernel's device mapper`,
  );
}

function openFuse(scope: Scope): number {
  if (existsSync("/dev/fuse")) return openWithin(scope, "/dev/fuse", "r+");
  throw new GharialError(
    "host-unfit",
    "this machine has neither the device mapper nor FUSE, and LUKS needs one of them",
    {
      hint: "Run `modprobe dm-crypt` or `modprobe fuse`.",
    },
  );
}
