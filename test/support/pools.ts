import { spawnSync } from "node:child_process";
import { mkdirSync, truncateSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { MiB } from "../../src/base/size.js";
import { createEmptyEnvironment, finishInstall } from "../../src/be/first.js";
import { bootFstab, formatBootPartitions } from "../../src/boot/format.js";
import { PARTITIONS, partitionDevice } from "../../src/boot/partitions.js";
import { createPool } from "../../src/storage/backends.js";
import { Disk } from "../../src/storage/disk.js";
import { createSharedDatasets } from "../../src/storage/layout.js";
import { formatFstabEntry } from "../../src/storage/mounts.js";
import type { PoolType } from "../../src/storage/pool.js";

/** The suites for pools and boot environments run on whichever backend this names. */
export const POOL_TYPE = (process.env.GHARIAL_TEST_POOL ?? "btrfs") as PoolType;

export interface ImageOptions {
  /** In MiB. */
  size?: number;
  bootPool?: number;
  poolName?: string;
  files?: Record<string, string | Buffer>;
}

export function writeFiles(root: string, files: Record<string, string | Buffer>) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), content);
  }
}

export function partitionImage(image: string, { size = 1024, bootPool = 32 }: ImageOptions = {}) {
  writeFileSync(image, "");
  truncateSync(image, size * MiB);
  const sizes = { biosBoot: "size=1MiB,", esp: "size=40MiB,", bootPool: `size=${bootPool}MiB,`, rootPool: "" };
  const lines = Object.entries(PARTITIONS).map(
    ([role, { type, name }]) => `${sizes[role as keyof typeof sizes]}type=${type},name=${name}`,
  );
  const input = ["label: gpt", ...lines, ""].join("\n");
  const { status, stderr } = spawnSync("/sbin/sfdisk", ["--quiet", "--no-tell-kernel", image], { input });
  if (status !== 0) throw new Error(`sfdisk failed: ${stderr.toString()}`);
}

/** An image with real pools, whose one boot environment, `first`, holds a few stand-in files and no programs. */
export async function makeSystemImage(image: string, options: ImageOptions = {}) {
  partitionImage(image, options);
  using disk = Disk.open(image);
  await formatBootPartitions(disk);
  const devices = [await partitionDevice(disk, "rootPool")];
  await using pool = await createPool({ type: POOL_TYPE, name: options.poolName ?? "rpool", devices });
  await createSharedDatasets(pool, [{ mountpoint: "/home" }, { mountpoint: "/var/log" }]);
  const fstab = [...(await pool.fstab()), ...(await bootFstab(disk))];
  {
    await using files = await pool.open(await createEmptyEnvironment(pool, "first"));
    writeFiles(files.root, {
      "boot/vmlinuz-6.1.0-1": "kernel 1",
      "boot/initrd.img-6.1.0-1": "initramfs 1",
      "etc/hostname": "first\n",
      "etc/fstab": fstab.map((entry) => `${formatFstabEntry(entry)}\n`).join(""),
      ...options.files,
    });
  }
  await finishInstall(disk, pool, { name: "first", kernelArguments: ["quiet"] });
  return image;
}
