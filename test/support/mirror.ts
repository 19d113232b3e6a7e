import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { repository } from "./commands.js";
import { buildDeb, signingKey } from "./debs.js";
import { serveFolder } from "./http.js";

const DATABASE = { version: "2.0", control: { "Installed-Size": String(3 * 2 ** 20), Recommends: "extras" } };

/**
 * A signed archive on loopback that is enough to plan against, and nothing that could be installed: one empty
 * package provides whatever the installer asks for.
 */
export async function standInMirror(folder: string) {
  const pool = join(folder, "pool");
  const provides = neededPackages()
    .map((name) => `${name} (= 99)`)
    .join(", ");
  buildDeb(pool, "base", { control: { Essential: "yes", Priority: "required", Provides: provides } });
  buildDeb(pool, "database", DATABASE);
  buildDeb(pool, "extras");
  buildDeb(pool, "lonely", { control: { Depends: "absent-friend" } });
  for (const name of ["exim", "postfix"]) buildDeb(pool, name, { control: { Provides: "mail-server" } });
  const key = signingKey(join(folder, ".gnupg"));
  const keyFile = join(folder, "key.asc");
  writeFileSync(keyFile, key.publicKey);
  const publish = () => key.signArchive(folder, "trixie");
  publish();
  return Object.assign(await serveFolder(folder), { keyFile, pool, publish });
}

function neededPackages() {
  const added = `apt nodejs linux-image-amd64 systemd-sysv udev dbus libpam-systemd login tzdata netbase iproute2
    systemd-resolved systemd-timesyncd systemd-repart btrfs-progs initramfs-tools zstd
    grub-common grub-pc-bin grub-efi-amd64-bin grub-efi-amd64-signed shim-signed efibootmgr`;
  const parts = join(repository, "system");
  const lists = readdirSync(parts, { recursive: true, encoding: "utf8" }).filter((path) =>
    /^[^/]+\/depends$/.test(path),
  );
  const ours = lists.flatMap((path) => readFileSync(join(parts, path), "utf8").match(/^[a-z][\w.+-]+/gm) ?? []);
  return [...new Set([...added.split(/\s+/), ...ours])];
}
