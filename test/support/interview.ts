import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { scratch } from "./commands.js";
import { buildDeb } from "./debs.js";
import { standInDisk } from "./disks.js";
import { standInMirror } from "./mirror.js";

/** A manifest whose software can be planned on loopback. Installing it fails once the disks are written. */
export async function standInAnswers(changes: object = {}) {
  const folder = scratch();
  const mirror = await standInMirror(folder);
  onTestFinished(() => mirror[Symbol.dispose]());
  for (const name of ["sudo", "locales", "console-setup", "kbd"]) buildDeb(mirror.pool, name);
  mirror.publish();
  const software = [{ type: "deb", mirror: `http://${mirror.address}`, mirrorKey: mirror.keyFile }];
  const file = join(folder, "given.yaml");
  writeFileSync(file, JSON.stringify({ name: "debian", software, ...changes }));
  return file;
}

/** 20 GiB, of which two partitions take 7. */
export function usedDisk(label = "photos") {
  const disk = standInDisk({ size: "20G", table: "label: gpt\n,4G\n,3G\n" });
  disk.onPartition(1, `mkfs.ext4 -q -E lazy_journal_init=1 -L '${label}' "$1"`);
  return disk;
}
