import { spawnSync } from "node:child_process";
import { mkdirSync, readFileSync, truncateSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { MountNamespace } from "../../src/base/namespace.js";
import { MiB } from "../../src/base/size.js";
import { createEmptyEnvironment, finishInstall } from "../../src/be/first.js";
import { openSystem } from "../../src/be/system.js";
import { bootFstab, formatBootPartitions } from "../../src/boot/format.js";
import { PARTITIONS, partitionDevice } from "../../src/boot/partitions.js";
import { createPool } from "../../src/storage/backends.js";
import { Disk } from "../../src/storage/disk.js";
import { createSharedDatasets } from "../../src/storage/layout.js";
import { formatFstabEntry } from "../../src/storage/mounts.js";
import type { PoolType } from "../../src/storage/pool.js";
import { scratch, tool } from "./commands.js";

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
    writeFileSync(join(root, path), content, { mode: /^(usr\/)?(bin|lib)/.test(path) ? 0o755 : 0o644 });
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
    for (const folder of ["dev", "home", "proc", "run", "sys", "tmp", "var/log"]) {
      mkdirSync(join(files.root, folder), { recursive: true });
    }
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

export const systemImage = (options?: ImageOptions) => makeSystemImage(join(scratch(), "disk.img"), options);

/** The files that let a boot environment run shell scripts. */
export const shellFiles = () => programFiles("sh", "cat", "mkdir", "rm", "sleep");

/** The host's own programs, with their libraries. */
export function programFiles(...names: string[]) {
  const programs = names.map((name) => `/bin/${name}`);
  const libraries = tool("ldd", ...programs).match(/\/lib\S+(?= \()/g) ?? [];
  return Object.fromEntries([...programs, ...libraries].map((path) => [path.slice(1), readFileSync(path)]));
}

/** Works on the files of a dataset or snapshot, such as `ROOT/first`. */
export async function withFiles<T>(image: string, dataset: string, use: (root: string) => T) {
  await using system = await openSystem(image);
  await using files = await system.pool.open(dataset);
  return await use(files.root);
}

export const writeIn = (image: string, dataset: string, files: Record<string, string | Buffer>) =>
  withFiles(image, dataset, (root) => writeFiles(root, files));

export const readIn = (image: string, dataset: string, path: string) =>
  withFiles(image, dataset, (root) => readFileSync(join(root, path), "utf8"));

/** Runs a script on the pool's top folder, as someone who uses the file system's own tools would. */
export async function byHand(image: string, script: string) {
  using disk = Disk.open(image);
  await using namespace = await MountNamespace.create();
  const top = await namespace.mount({ source: await partitionDevice(disk, "rootPool"), type: "btrfs" });
  return (await namespace.run("sh", ["-ec", script], { cwd: top })).stdout;
}

/** All that the file system's own tool lists, ours or not. Snapshots are only counted. */
export async function nativeListing(image: string) {
  const paths = (await byHand(image, "btrfs subvolume list .")).match(/(?<= path ).*/g) ?? [];
  const isSnapshot = (path: string) => /^snapshots\/[^.]/.test(path);
  return {
    datasets: paths.filter((path) => !isSnapshot(path) && !path.startsWith("shared/")).sort(),
    snapshots: paths.filter((path) => isSnapshot(path) && path.split("/").length === 2).length,
  };
}

/** Reads the boot pool as GRUB does: from the disk, and without the journal. */
export function loaderView(image: string) {
  const { partitiontable } = JSON.parse(tool("sfdisk", "--json", image));
  const ask = (request: string) =>
    tool("debugfs", "-c", "-R", request, `${image}?offset=${partitiontable.partitions[2].start * 512}`);
  const variables = Object.fromEntries(
    [...ask("cat /grub/grubenv").matchAll(/^gharial_(\w+)=(.*)/gm)].map((match) => match.slice(1)),
  );
  const menu = ask(`cat /grub/menu-${variables.menu}.cfg`);
  const lines = [...menu.matchAll(/boot_environment '(\S+)' '(\S+)' '(\S+)' .*ROOT\/([^',]+).*/g)];
  const entry = (id: string) => {
    const [line, , kernel, initramfs, name] = lines.find((match) => match[1] === id) ?? [];
    return name && { name, line, kernel: ask(`cat /kernels/${kernel}`), initramfs: ask(`cat /kernels/${initramfs}`) };
  };
  return {
    menu,
    names: [...new Set(lines.map((match) => match[4]))],
    default: entry(variables.default),
    once: entry(variables.once),
    timeout: Number(variables.timeout),
  };
}
