import { createHash } from "node:crypto";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { unlessMissing } from "../base/errors.js";
import { Tree } from "../base/tree.js";
import type { BootFiles } from "./facts.js";

/** A kernel in a system's own `/boot`, by our paths to its files. */
export interface InstalledKernel {
  readonly version: string;
  readonly kernel: string;
  readonly initramfs: string;
  readonly stamp: string;
}

/**
 * The kernel that a system boots: the one that Debian installed last and so points `/vmlinuz` at, unless a higher
 * version got there by other means. One without an initramfs cannot mount the pool, and does not count.
 */
export function findKernel(root: string): InstalledKernel | undefined {
  const tree = new Tree(root);
  const complete = kernelVersions(tree).flatMap((version) => describe(tree, version) ?? []);
  const linked = (name: string): InstalledKernel | undefined =>
    complete.find(({ kernel }) => [`/${name}`, `/boot/${name}`].some((link) => tree.resolve(link) === kernel));
  const [highest] = complete;
  return highest && highest === linked("vmlinuz.old") ? (linked("vmlinuz") ?? highest) : highest;
}

/** Highest first. */
export function kernelVersions(tree: Tree): string[] {
  const names = unlessMissing(() => readdirSync(tree.resolve("/boot"))) ?? [];
  const versions = names.flatMap((name) => /^vmlinuz-(\d.*)(?<!\.dpkg-\w+)$/.exec(name)?.[1] ?? []);
  const sortable = (version: string): string => version.replace(/\d+/g, (digits) => digits.padStart(12, "0"));
  return versions.sort((a, b) => (sortable(a) < sortable(b) ? 1 : -1));
}

/** Names the files after their content, unless they are the ones that `known` describes. */
export function identifyKernel(installed: InstalledKernel, known?: BootFiles): BootFiles {
  const { version, kernel, initramfs, stamp } = installed;
  if (known?.stamp === stamp && known.version === version) return known;
  const digest = (path: string): string => createHash("sha256").update(readFileSync(path)).digest("hex").slice(0, 32);
  return { version, stamp, kernel: `vmlinuz-${digest(kernel)}`, initramfs: `initrd-${digest(initramfs)}` };
}

function describe(tree: Tree, version: string): InstalledKernel | undefined {
  const kernel = tree.resolve(`/boot/vmlinuz-${version}`);
  const initramfs = tree.resolve(`/boot/initrd.img-${version}`);
  const stamps = [kernel, initramfs].map((path) => {
    const stats = statSync(path, { throwIfNoEntry: false });
    return stats?.isFile() && stats.size > 0 ? `${stats.size}@${stats.ctimeMs}` : undefined;
  });
  return stamps.includes(undefined) ? undefined : { version, kernel, initramfs, stamp: stamps.join(" ") };
}
