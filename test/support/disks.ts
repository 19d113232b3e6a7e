import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { scratch, tool } from "./commands.js";

interface DiskOptions {
  size?: string;
  sectorSize?: number;
  /** A script for sfdisk. */
  table?: string;
}

/** A loop device over a new sparse file. Both go when the running test ends. */
export function standInDisk({ size = "4G", sectorSize = 512, table }: DiskOptions = {}) {
  const file = join(scratch(), "disk.img");
  tool("truncate", "--size", size, file);
  const path = tool("losetup", "--find", "--show", "--sector-size", String(sectorSize), file).trim();
  let isAttached = true;
  const detach = () => {
    if (isAttached) tool("losetup", "--detach", path);
    isAttached = false;
  };
  onTestFinished(detach);
  if (table) execFileSync("/usr/sbin/sfdisk", ["--quiet", "--no-reread", "--no-tell-kernel", path], { input: table });

  const partitions = () => JSON.parse(tool("sfdisk", "--json", path)).partitiontable.partitions ?? [];
  const extent = (number: number) => {
    const { start, size } = partitions().find(({ node }) => node.endsWith(`p${number}`));
    return { offset: start * sectorSize, size: size * sectorSize };
  };
  const bytesOf = (number: number) => {
    const { offset, size } = extent(number);
    return `if=${path} iflag=skip_bytes,count_bytes skip=${offset} count=${size} bs=1M status=none`;
  };
  return {
    file,
    path,
    detach,
    partitions,
    extent,
    /** Runs a shell command with `$1` as the partition's device. */
    onPartition(number: number, command: string) {
      const { offset, size } = extent(number);
      const args = ["--offset", String(offset), "--sizelimit", String(size), "--sector-size", String(sectorSize)];
      const device = tool("losetup", "--find", "--show", ...args, path).trim();
      try {
        return tool("sh", "-ec", command, "-", device);
      } finally {
        tool("losetup", "--detach", device);
      }
    },
    hashOf: (number: number) => tool("sh", "-c", `dd ${bytesOf(number)} | sha256sum`),
    /** It changes with any write to the disk. */
    writes: () => tool("awk", "{ print $5, $12 }", `/sys/block/${path.slice("/dev/".length)}/stat`),
  };
}
