import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { HOST } from "../../src/platform/index.js";
import { scratch, tool } from "./commands.js";
import { buildDeb } from "./debs.js";
import { standInDisk } from "./disks.js";
import { standInMirror } from "./mirror.js";
import { programFiles, standInGrub, systemImage, writeFiles } from "./pools.js";

/** A manifest whose software can be planned on loopback. Installing it fails once the disks are written. */
export async function standInAnswers(changes: object = {}, packages: readonly string[] = []) {
  const folder = scratch();
  const mirror = await standInMirror(folder);
  onTestFinished(() => mirror[Symbol.dispose]());
  for (const name of ["sudo", "locales", "console-setup", "kbd", ...packages]) buildDeb(mirror.pool, name);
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

/** A disk on which Gharial has installed a system, whose boot environment is `first`. */
export async function installedDisk() {
  const disk = standInDisk({ size: "2G" });
  tool("dd", `if=${await systemImage()}`, `of=${disk.path}`, "bs=1M", "conv=sparse,fsync");
  tool("sfdisk", "--quiet", "--no-reread", "--relocate", "gpt-bak-std", disk.path);
  return disk;
}

/** 6 GiB, with the EFI system partition of a Debian that something else installed. */
export function diskOfOtherDebian() {
  const disk = standInDisk({ size: "6G", table: "label: gpt\n,64M,U\n,1G\n" });
  const script = "echo search.fs_uuid 1234 root | mcopy -i $1 - ::EFI/debian/grub.cfg";
  disk.onPartition(1, `mkfs.vfat $1; mmd -i $1 ::EFI ::EFI/debian; ${script}`);
  return disk;
}

/**
 * A manifest whose install reaches its end in seconds: the system is a folder with just enough for every step.
 * While the install is held, it waits after `transfer`, and `reached` names a file that appears then.
 */
export function installableAnswers(changes: object = {}) {
  const folder = scratch();
  const succeeds = "#!/bin/sh\nwhile read -r line; do :; done\n";
  writeFiles(join(folder, "system"), {
    ...standInGrub(),
    ...programFiles("sh", "bash", "tar", "find", "sync"),
    ...Object.fromEntries(
      [HOST.uefi.shim, ...Object.values(HOST.uefi.besideShim)].map((path) => [path.slice(1), "signed"]),
    ),
    "usr/bin/chpasswd": succeeds,
    "usr/bin/systemctl": succeeds,
    "usr/bin/update-initramfs": succeeds,
    "sbin/cryptsetup": "",
    "usr/lib/gharial/unlock-luks": "",
    "lib/systemd/systemd-cryptsetup": "",
    "usr/lib/os-release": 'PRETTY_NAME="Stand-in"\n',
    "usr/share/zoneinfo/UTC": "",
    "boot/vmlinuz-6.1.0-1": "kernel",
    "boot/initrd.img-6.1.0-1": "initramfs",
    "etc/passwd": "root:x:0:0::/root:/bin/sh\n",
    "etc/shadow": "root:*:1::::::\n",
    "etc/group": "root:x:0:\n",
    "etc/gshadow": "root:*::\n",
  });
  const [gate, reached] = [join(folder, "gate"), join(folder, "reached")];
  const run = `touch ${reached}; while [ -e ${gate} ]; do sleep 0.1; done`;
  const manifest = {
    name: "debian",
    software: [{ type: "cpio", source: join(folder, "system") }],
    system: { root: { passwordHash: `$6$salt$${"x".repeat(86)}` } },
    checkpoints: [{ name: "gate", before: "configure", in: "host", run }],
    ...changes,
  };
  const file = join(folder, "given.yaml");
  writeFileSync(file, JSON.stringify(manifest));
  return { file, reached, hold: () => writeFileSync(gate, ""), release: () => rmSync(gate) };
}
