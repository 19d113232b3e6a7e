import { existsSync, mkdirSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { cacheFolder } from "../src/base/files.js";
import { defaultArchives } from "../src/transfer/deb/default-archives.js";
import { DEBIAN_KEYRING } from "../src/transfer/deb/sources.js";
import { time } from "./measure.js";

/** On top of Debian 13's `minbase`, these make the system that the benchmarks work on. */
export const STANDARD_PACKAGES = [
  ...["linux-image-cloud-amd64", "systemd-sysv", "udev", "btrfs-progs", "initramfs-tools"],
  ...["zstd", "iproute2", "login", "openssh-server"],
];

export function writeStandardManifest(folder: string, hostname: string = "bench"): string {
  const file = join(folder, "standard.yaml");
  const software = [{ type: "deb", suite: "trixie", install: STANDARD_PACKAGES }];
  writeFileSync(file, JSON.stringify({ name: "bench", software, system: { hostname, autologin: "root" } }));
  return file;
}

/** Kept in the cache, since making it takes longer than all the rest. */
export async function standardTree(): Promise<string> {
  const tree = join(cacheFolder(), "bench-tree");
  if (existsSync(tree)) return tree;
  const { main } = await defaultArchives("trixie", {});
  const options = [
    "--variant=minbase",
    `--include=${STANDARD_PACKAGES.join(",")}`,
    '--aptopt=Acquire::Check-Valid-Until "false"',
  ];
  const draft = `${tree}.${process.pid}`;
  mkdirSync(cacheFolder(), { recursive: true });
  time([
    "unshare",
    "--mount",
    "mmdebstrap",
    ...options,
    "trixie",
    draft,
    `deb [signed-by=${DEBIAN_KEYRING}] ${main} trixie main`,
  ]);
  // ostree refuses device nodes.
  time(["find", join(draft, "dev"), "-xdev", "-mindepth", "1", "-delete"]);
  renameSync(draft, tree);
  return tree;
}
