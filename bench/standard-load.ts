import { writeFileSync } from "node:fs";
import { join } from "node:path";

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
