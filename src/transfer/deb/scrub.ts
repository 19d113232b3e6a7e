import { readdirSync } from "node:fs";
import { join } from "node:path";
import { unlessMissing } from "../../base/errors.js";
import type { Tree } from "../../base/tree.js";

const BOOTSTRAP_LEFTOVERS = ["/etc/apt/sources.list", "/etc/dpkg/dpkg.cfg.d/99mmdebstrap", "/etc/hostname"];

/** Secrets and identity that package scripts make. The first boot makes them anew. */
const IDENTITY = [
  "/etc/hostid",
  "/var/lib/dkms/mok.key",
  "/var/lib/dkms/mok.pub",
  "/var/lib/systemd/random-seed",
  "/var/lib/systemd/credential.secret",
  "/etc/ssl/private/ssl-cert-snakeoil.key",
  "/etc/ssl/certs/ssl-cert-snakeoil.pem",
];

/** Takes out what belongs to the bootstrap, to the host, or to one machine alone. */
export function scrub(system: Tree): void {
  const generated = [
    ...filesIn(system, "/var/lib/apt/lists", /^_run_/),
    ...filesIn(system, "/var/cache/apt", /\.bin$/),
  ];
  for (const path of [...BOOTSTRAP_LEFTOVERS, ...generated]) system.remove(path);
  forgetIdentity(system);
  system.symlink("/etc/resolv.conf", "../run/systemd/resolve/stub-resolv.conf");
  system.remove("/etc/.resolv.conf.systemd-resolved.bak");
}

export function forgetIdentity(system: Tree): void {
  for (const path of [...IDENTITY, ...filesIn(system, "/etc/ssh", /^ssh_host_.*_key/)]) system.remove(path);
  // Empty and not absent: systemd then makes an id, but neither resets which units are enabled nor asks questions.
  system.write("/etc/machine-id", "", { mode: 0o444 });
  system.symlink("/var/lib/dbus/machine-id", "/etc/machine-id");
}

function filesIn(system: Tree, folder: string, pattern: RegExp): string[] {
  const names = unlessMissing(() => readdirSync(system.resolve(folder))) ?? [];
  return names.filter((name) => pattern.test(name)).map((name) => join(folder, name));
}
