// The names that a user of the manifest cannot have. A user's own group has the user's name, so groups count too.
import { words } from "./words.js";

/** Debian's base-passwd makes these users, with these ids, on every system. */
export const BASE_USERS: ReadonlyMap<string, number> = new Map(
  Object.entries({
    root: 0,
    daemon: 1,
    bin: 2,
    sys: 3,
    sync: 4,
    games: 5,
    man: 6,
    lp: 7,
    mail: 8,
    news: 9,
    uucp: 10,
    proxy: 13,
    "www-data": 33,
    backup: 34,
    list: 38,
    irc: 39,
    _apt: 42,
    nobody: 65_534,
  }),
);

const BASE_GROUPS = words(`adm tty disk kmem dialout fax voice cdrom floppy tape sudo audio dip operator src shadow utmp
  video sasl plugdev staff users nogroup`);

/** From the packages that an install adds by itself, or that nearly every system gets later: udev, D-Bus, cron, SSH. */
const OF_CORE_PACKAGES = words("input kvm render sgx clock messagebus crontab netdev _ssh sshd polkitd ssl-cert");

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
  if (makers.length === 0) return undefined;
  const packages = requests.map((request) => request.replace(/[=/].*/, ""));
  return packages.find((one) => makers.some(([pattern]) => pattern.test(one)));
}
