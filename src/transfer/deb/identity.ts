// Identities and private keys that package scripts make. Each machine must have its own, from its first boot.
import { lstatSync } from "node:fs";
import { dirname } from "node:path";
import { groupsOf, usersOf } from "../../base/accounts.js";
import { unlessMissing } from "../../base/errors.js";
import { mapNonEmpty, type NonEmpty } from "../../base/parse.js";
import type { Tree } from "../../base/tree.js";

interface Identity {
  readonly files: NonEmpty<string>;
  /** The program that makes them, and how it is called. `$file` is each of `files` that is missing. */
  readonly tool: string;
  readonly command: string;
  /** Machines may share it on purpose, so a clone of a zone keeps it. */
  readonly mayBeShared?: true;
}

/** A script for each identity that was taken out. `gharial-identity.service` runs them. */
const SCRIPTS = "/etc/gharial/identity.d";

/** What systemd, dkms, ZFS or one of our units makes anew when it is missing. */
const SELF_RENEWING = [
  "/etc/hostid",
  "/var/lib/dkms/mok.key",
  "/var/lib/dkms/mok.pub",
  "/var/lib/systemd/random-seed",
  "/var/lib/systemd/credential.secret",
  "/etc/ssl/private/ssl-cert-snakeoil.key",
  "/etc/ssl/certs/ssl-cert-snakeoil.pem",
];

const controlKeys = (server: string): Identity => ({
  files: mapNonEmpty(
    ["server.key", "server.pem", "control.key", "control.pem"],
    (end) => `/etc/${server}/${server}_${end}`,
  ),
  tool: `${server}-control-setup`,
  command: `${server}-control-setup`,
  mayBeShared: true,
});

const dropbearKey = (type: string): Identity => ({
  files: [`/etc/dropbear/dropbear_${type}_host_key`],
  tool: "dropbearkey",
  command: `dropbearkey -t ${type} -f "$file" | grep -v '^[A-Z]' >"$file.pub"`,
});

const IDENTITIES: Readonly<Record<string, Identity>> = {
  "nvme-hostid": { files: ["/etc/nvme/hostid"], tool: "cat", command: 'cat /proc/sys/kernel/random/uuid >"$file"' },
  "nvme-hostnqn": { files: ["/etc/nvme/hostnqn"], tool: "nvme", command: 'nvme gen-hostnqn >"$file"' },
  iscsi: {
    files: ["/etc/iscsi/initiatorname.iscsi"],
    tool: "iscsi-iname",
    command: 'echo "InitiatorName=$(iscsi-iname -p iqn.1993-08.org.debian:01)" >"$file"',
  },
  "dropbear-rsa": dropbearKey("rsa"),
  "dropbear-ecdsa": dropbearKey("ecdsa"),
  "dropbear-ed25519": dropbearKey("ed25519"),
  xrdp: { files: ["/etc/xrdp/rsakeys.ini"], tool: "xrdp-keygen", command: 'xrdp-keygen xrdp "$file"' },
  bind: { files: ["/etc/bind/rndc.key"], tool: "rndc-confgen", command: "rndc-confgen -a", mayBeShared: true },
  munge: { files: ["/etc/munge/munge.key"], tool: "mungekey", command: "mungekey --force", mayBeShared: true },
  nsd: controlKeys("nsd"),
  unbound: controlKeys("unbound"),
};

/** Takes out what belongs to one machine alone, and leaves word for the first boot to make it anew. */
export function forgetIdentity(system: Tree, { keepShared = false }: { readonly keepShared?: boolean } = {}): void {
  const hostKeys = system.filesIn("/etc/ssh", /^ssh_host_.*_key/);
  const publicKeys = system.filesIn("/etc/dropbear", /_host_key\.pub$/);
  for (const path of [...SELF_RENEWING, ...hostKeys, ...publicKeys]) system.remove(path);
  for (const [name, identity] of Object.entries(IDENTITIES)) {
    if (!(keepShared && identity.mayBeShared)) deferToFirstBoot(system, name, identity);
  }
  // Empty and not absent: systemd then makes an id, but neither resets which units are enabled nor asks questions.
  system.write("/etc/machine-id", "", { mode: 0o444 });
  system.symlink("/var/lib/dbus/machine-id", "/etc/machine-id");
}

/** The script runs at each boot, and spares a file that is there, such as one that the manifest brought. */
function deferToFirstBoot(system: Tree, name: string, { files, tool, command }: Identity): void {
  const remakes = files.flatMap((file) => {
    const stats = unlessMissing(() => lstatSync(system.locate(file)));
    if (!stats?.isFile()) return [];
    system.remove(file);
    return `remake ${file} ${ownerOf(system, stats)} ${(stats.mode & 0o777).toString(8)}\n`;
  });
  if (remakes.length === 0) return;
  const script = `#!/bin/sh
# Makes this machine's own ${name} identity, if it has none.
set -e
command -v ${tool} >/dev/null && [ -d ${dirname(files[0])} ] || exit 0
umask 077
made=
remake() {
  file=$1
  if [ ! -s "$file" ]; then
    rm -f "$file"
    ${command}
    made=yes
  fi
  [ -n "$made" ] || return 0
  chown "$2" "$file"
  chmod "$3" "$file"
  sync --file-system "$file"
}
${remakes.join("")}`;
  system.write(`${SCRIPTS}/${name}`, script, { mode: 0o755 });
}

/** By name, since the machines of a fleet may give an account other ids. */
function ownerOf(system: Tree, { uid, gid }: { readonly uid: number; readonly gid: number }): string {
  const user = usersOf(system).find(({ id }) => id === uid)?.name ?? uid;
  const group = groupsOf(system).find(({ id }) => id === gid)?.name ?? gid;
  return `${user}:${group}`;
}
