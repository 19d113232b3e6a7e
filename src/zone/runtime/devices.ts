import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { unlessMissing } from "../../base/errors.js";
import { matchesGlob } from "../../base/glob.js";
import { requiredText, resourcesOf, splitCommas, textOf, type ZoneConfig } from "../config/model.js";
import type { DeviceRule } from "./runc.js";

export interface Device extends DeviceRule {
  readonly path: string;
  readonly number: number;
}

/** The host's devices that the zone is to have. */
export function devicesOf(config: ZoneConfig): Device[] {
  const patterns = resourcesOf(config, "device").map((device) => requiredText(device, "match"));
  if (splitCommas(textOf(config, "fs-allowed")).includes("fuse")) patterns.push("/dev/fuse");
  return [...new Map(patterns.flatMap(matchDevices).map((device) => [device.path, device])).values()];
}

export function matchDevices(pattern: string): Device[] {
  const namesIn = (folder: string): string[] => unlessMissing(() => readdirSync(folder)) ?? [];
  let paths = ["/dev"];
  for (const part of pattern.replace(/^\/dev\//, "").match(/[^/]+/g) ?? []) {
    paths = paths.flatMap((folder) =>
      namesIn(folder).flatMap((name) => (matchesGlob(name, part) ? join(folder, name) : [])),
    );
  }
  return paths.flatMap((path) => {
    const stats = unlessMissing(() => statSync(path));
    if (!stats?.isBlockDevice() && !stats?.isCharacterDevice()) return [];
    const { rdev: number } = stats;
    const major = (number >>> 8) & 0xfff;
    const minor = (number & 0xff) | ((number >>> 12) & 0xfff00);
    return { path, number, major, minor, type: stats.isBlockDevice() ? "b" : "c" };
  });
}
