// LUKS through the kernel's device mapper.
import { closeSync, existsSync, openSync, readdirSync } from "node:fs";
import { basename, join } from "node:path";
import { hasCode, unlessMissing } from "../../base/errors.js";
import { readIfPresent } from "../../base/files.js";
import type { Operation } from "../../base/log.js";
import { required } from "../../base/parse.js";
import { findTool, run } from "../../base/run.js";
import { type Held, holding, sysfsFolder } from "../device.js";
import { cryptsetup } from "./cryptsetup.js";

/** To open the node loads the module, if there is one. */
export function hasDeviceMapper(): boolean {
  try {
    closeSync(openSync("/dev/mapper/control", "r"));
    return true;
  } catch (error) {
    if (hasCode(error, "ENOENT", "ENODEV", "ENXIO", "EPERM")) return false;
    throw error;
  }
}

/** The name of the mapping that lies on a device, whoever has made it. */
export function mappingOn(device: string): string | undefined {
  const holders = join(required(sysfsFolder(device), `${device} in sysfs`), "holders");
  const holder = readdirSync(holders).find((name) => isLuksMapping(join(holders, name)));
  return holder && readIfPresent(join(holders, holder, "dm/name"))?.trim();
}

/** The device beneath the mapping with this folder in sysfs. */
export function parentOfMapping(folder: string): string | undefined {
  const [parent] = isLuksMapping(folder) ? (unlessMissing(() => readdirSync(join(folder, "slaves"))) ?? []) : [];
  return parent && `/dev/${parent}`;
}

/** Nothing, if there is none, or if it is just ending. */
export function holdMapping(device: string): Held | undefined {
  const name = mappingOn(device);
  const path = `/dev/mapper/${name}`;
  try {
    return name === undefined ? undefined : holding(path, openSync(path, "r"));
  } catch (error) {
    if (hasCode(error, "ENXIO", "ENOENT")) return undefined;
    throw error;
  }
}

/** The kernel removes the mapping once it is no longer held and nothing is mounted from it. */
export async function createMapping(device: string, key: Buffer): Promise<Held> {
  const name = `gharial-${basename(required(sysfsFolder(device), `${device} in sysfs`))}`;
  const flags = ["--disable-keyring", "--allow-discards", "--volume-key-file", { secret: key }];
  await cryptsetup(["open", ...flags, device, name]);
  try {
    return required(holdMapping(device), `the mapping ${name}`);
  } finally {
    await cryptsetup(["close", "--deferred", name]);
  }
}

/** Our mappings keep their key in their table, where root can read it. That lets a system enrol its TPM by itself. */
export async function keyOfMapping(device: string, operation: Operation): Promise<Buffer | undefined> {
  const name = sysfsFolder(device) && mappingOn(device);
  if (name === undefined || !findTool("dmsetup")) return undefined;
  const { stdout } = await run("dmsetup", ["table", "--showkeys", name], operation);
  const hex = / crypt \S+ ([\da-f]+) /.exec(stdout)?.[1];
  return hex === undefined ? undefined : Buffer.from(hex, "hex");
}

function isLuksMapping(folder: string): boolean {
  return existsSync(join(folder, "dm")) && readIfPresent(join(folder, "dm/uuid"))?.startsWith("CRYPT-LUKS2-") === true;
}
