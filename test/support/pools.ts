import { spawnSync } from "node:child_process";
import { mkdirSync, readFileSync, truncateSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { MountNamespace } from "../../src/base/namespace.js";
import { MiB } from "../../src/base/size.js";
import { createEmptyEnvironment, finishInstall } from "../../src/be/first.js";
import { openSystem } from "../../src/be/system.js";
import { bootFstab, formatBootPartitions } from "../../src/boot/pool.js";
import { PARTITIONS, partitionDevice } from "../../src/block/layout.js";
import { createPoolOn, openPool } from "../../src/storage/backends.js";
import { DeviceStack } from "../../src/block/stack.js";
import { sharedDatasetName } from "../../src/storage/layout.js";
import { formatFstabEntry } from "../../src/block/mounts.js";
import type { PoolType } from "../../src/storage/pool.js";
import { scratch, tool } from "./commands.js";

/** The suites for pools and boot environments run on whichever backend this names. */
export const POOL_TYPE = (process.env.GHARIAL_TEST_POOL ?? "btrfs") as PoolType;

export interface ImageOptions {
  type?: PoolType;
  /** In MiB. */
  size?: number;
  bootPool?: number;
  poolName?: string;
  /** Encrypts the pool. */
  passphrase?: string;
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
  await using stack = new DeviceStack();
  const disk = stack.disk(image);
  await formatBootPartitions(disk);
  const devices = [await partitionDevice(disk, "rootPool")];
  const { type = POOL_TYPE, poolName: name = "rpool", passphrase } = options;
  await using pool = await createPoolOn(stack, { type, name, devices, passphrase });
  for (const mountpoint of ["/home", "/var/log"]) await pool.create(sharedDatasetName(mountpoint), { mountpoint });
  const first = await createEmptyEnvironment(pool, "first");
  const fstab = [...(await pool.fstab()), ...(await bootFstab(disk))];
  {
    await using files = await pool.open(first);
    for (const folder of ["dev", "home", "proc", "run", "sys", "tmp", "var/log"]) {
      mkdirSync(join(files.root, folder), { recursive: true });
    }
    writeFiles(files.root, {
      "boot/vmlinuz-6.1.0-1": "kernel 1",
      "boot/initrd.img-6.1.0-1": "initramfs 1",
      "etc/hostname": "first\n",
      ...(passphrase !== undefined && { "sbin/cryptsetup": "", "usr/lib/gharial/unlock-luks": "" }),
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

/** The files that let a loader be installed from a boot environment. */
export const standInGrub = () => ({
  ...programFiles("sh"),
  "usr/bin/grub-mkimage": '#!/bin/sh\nwhile [ "$1" != --output ]; do shift; done; printf %1024s core >"$2"\n',
  "usr/lib/grub/i386-pc/kernel.img": "",
  "usr/lib/grub/i386-pc/boot.img": Buffer.alloc(512, "b"),
  "usr/lib/grub/x86_64-efi/kernel.img": "",
  "usr/share/grub/euro.pf2": "font",
});

/** An empty image, in MiB. */
export function blank(size = 1200) {
  const image = join(scratch(), "blank.img");
  writeFileSync(image, "");
  truncateSync(image, size * MiB);
  return image;
}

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

/** Runs a script on the pool's top folder, or on ZFS with its name in `$pool`, as a user of its own tools would. */
export async function byHand(image: string, script: string) {
  await using stack = new DeviceStack();
  const disk = stack.disk(image);
  if (POOL_TYPE === "zfs") {
    await using pool = await openPool([await partitionDevice(disk, "rootPool")]);
    return tool("sh", "-ec", `pool=$(zpool list -Hpo guid,name | sed -n 's/^${pool.uuid}\t//p'); ${script}`);
  }
  await using namespace = await MountNamespace.create();
  const top = await namespace.mount({ source: await partitionDevice(disk, "rootPool"), type: "btrfs" });
  return (await namespace.run("sh", ["-ec", script], { cwd: top })).stdout;
}

/** All that the file system's own tool lists, ours or not. Snapshots are only counted. */
export async function nativeListing(image: string) {
  if (POOL_TYPE === "zfs") return zfsListing(image);
  const paths = (await byHand(image, "btrfs subvolume list .")).match(/(?<= path ).*/g) ?? [];
  const isSnapshot = (path: string) => /^snapshots\/[^.]/.test(path);
  return {
    datasets: paths.filter((path) => !isSnapshot(path) && !path.startsWith("shared/")).sort(),
    snapshots: paths.filter((path) => isSnapshot(path) && path.split("/").length === 2).length,
  };
}

/** Without the datasets that only hold others, and with one snapshot counted for a dataset and its children. */
async function zfsListing(image: string) {
  const listing = await byHand(image, "zfs list -Hr -t all -o name,canmount $pool");
  const rows = [...listing.matchAll(/^[^/\n]*\/(.*)\t(.*)$/gm)].filter(([, , canmount]) => canmount !== "off");
  const names = rows.map(([, name = ""]) => name);
  return {
    datasets: names.filter((name) => !name.includes("@") && !name.startsWith("shared/")).sort(),
    snapshots: names.filter((name) => /^((ROOT|shared)\/)?[^/]*@/.test(name)).length,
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
