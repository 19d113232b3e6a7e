// A user of the manifest must not take over a name, an id or a folder that belongs to the system.
// A user's own group has the user's name, so the names of groups count too.
import type { InputError } from "../base/errors.js";
import { pairsOf, wordsOf } from "../base/parse.js";
import type { ManifestDocument } from "./document.js";
import { nameOfRequest } from "./document.js";
import type { User } from "./schema/system.js";
import type { Path } from "./source.js";

/** Debian's base-passwd makes these users, with these ids, on every system. */
const BASE_USERS = pairsOf(`root=0 daemon=1 bin=2 sys=3 sync=4 games=5 man=6 lp=7 mail=8 news=9 uucp=10 proxy=13
  www-data=33 backup=34 list=38 irc=39 _apt=42 nobody=65534`);

const BASE_GROUPS =
  wordsOf(`adm tty disk kmem dialout fax voice cdrom floppy tape sudo audio dip operator src shadow utmp
  video sasl plugdev staff users nogroup`);

/** From the packages that an install adds by itself, or that nearly every system gets later: udev, D-Bus, cron, SSH. */
const OF_CORE_PACKAGES = wordsOf("input kvm render sgx clock messagebus crontab netdev _ssh sshd polkitd ssl-cert");

/** What well-known packages make. The configure step checks the accounts that are really there. */
const OF_OTHER_PACKAGES: readonly (readonly [packages: RegExp, accounts: string])[] = [
  [/^avahi-daemon$/, "avahi"],
  [/^bind9$/, "bind"],
  [/^bluez$/, "bluetooth"],
  [/^caddy$/, "caddy"],
  [/^chrony$/, "_chrony"],
  [/^cups(-daemon|-client)?$/, "lpadmin"],
  [/^dnsmasq(-base)?$/, "dnsmasq"],
  [/^docker(\.io|-ce)$/, "docker"],
  [/^dovecot-(core|imapd|pop3d)$/, "dovecot dovenull"],
  [/^haproxy$/, "haproxy"],
  [/^incus(-base)?$/, "incus incus-admin"],
  [/^libvirt-daemon-system$/, "libvirt libvirt-qemu"],
  [/^(mariadb|default-mysql)-server$/, "mysql"],
  [/^mosquitto$/, "mosquitto"],
  [/^nfs-(common|kernel-server)$/, "statd _rpc"],
  [/^ntpsec$/, "ntpsec"],
  [/^postfix$/, "postfix postdrop"],
  [/^postgresql(-\d+|-common)?$/, "postgres"],
  [/^prometheus(-node-exporter)?$/, "prometheus"],
  [/^redis(-server|-tools)?$/, "redis"],
  [/^rpcbind$/, "_rpc"],
  [/^samba$/, "sambashare"],
  [/^tcpdump$/, "tcpdump"],
  [/^unbound$/, "unbound"],
  [/^uuid-runtime$/, "uuidd"],
  [/^vsftpd$/, "ftp"],
];

/** Whether a Debian system has, or soon gets, a user or a group of this name, whatever its packages. */
export function isSystemAccount(name: string): boolean {
  return (
    BASE_USERS.has(name) || BASE_GROUPS.includes(name) || OF_CORE_PACKAGES.includes(name) || name.startsWith("systemd-")
  );
}

/** The requested package that is known to make a user or a group of this name. */
export function packageWithAccount(name: string, requests: readonly string[]): string | undefined {
  const makers = OF_OTHER_PACKAGES.filter(([, accounts]) => accounts.split(" ").includes(name));
  const packages = requests.map(nameOfRequest);
  return packages.find((one) => makers.some(([pattern]) => pattern.test(one)));
}

/** A home that is already there is given to its user, with all of root's files in it. */
const SYSTEM_FOLDER =
  /^\/(bin|boot|dev|etc|home|lib|lib64|proc|root|run|sbin|sys|tmp|usr(\/(bin|lib|local|sbin|share))?|var(\/(lib|log|tmp))?)$/;

export function* takeoverRules(document: ManifestDocument, path: Path, user: User): Generator<InputError, void> {
  const { name, uid, home } = user;
  const taken = whyNameIsTaken(name, document);
  if (taken !== undefined) {
    const hint = name === "root" ? "Root's password and keys go in system.root." : "Choose another name.";
    yield document.problem([...path, "name"], taken, { hint });
  }
  const [holder] = [...BASE_USERS].find(([, id]) => Number(id) === uid) ?? [];
  if (holder !== undefined && holder !== name) {
    yield document.problem([...path, "uid"], `every Debian system gives this uid to "${holder}"`, {
      hint: "The uids of people start at 1000.",
    });
  }
  if (home !== undefined && SYSTEM_FOLDER.test(home)) {
    yield document.problem([...path, "home"], `${home} belongs to the system, and cannot be a user's home`, {
      hint: `Give the user's own folder, such as /home/${name}.`,
    });
  }
}

function whyNameIsTaken(name: string, { manifest }: ManifestDocument): string | undefined {
  if (BASE_USERS.has(name)) return `the user "${name}" is part of every Debian system`;
  if (isSystemAccount(name)) return `"${name}" is the name of one of the system's own groups or users`;
  const requests = manifest.software.flatMap((entry) => (entry.type === "deb" ? entry.install : []));
  const maker = packageWithAccount(name, requests);
  return maker && `the package ${maker} makes a user or a group named "${name}"`;
}
