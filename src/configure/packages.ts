import { basename } from "node:path";
import { LEGACY_TIME_ZONES } from "../manifest/names/time-zones.js";
import type { System } from "../manifest/schema/system.js";
import type { Suite } from "../platform/index.js";
import { packagesIn, releaseOf } from "../platform/index.js";
import { localesToGenerate } from "./locale.js";

/** Init, logins, name service and a right clock. */
const BASE = ["systemd-sysv", "udev", "dbus", "libpam-systemd", "login", "tzdata", "netbase", "iproute2"];
const SERVICES = ["systemd-resolved", "systemd-timesyncd"];
const SHELLS = ["zsh", "fish", "tcsh", "ksh", "mksh"];
/** For the units that stand for Solaris's services, since a profile cannot name packages. */
const PACKAGE_OF_UNIT = new Map([
  ...["cron", "rsyslog", "avahi-daemon", "rpcbind", "autofs", "apache2", "cups"].map((name) => [name, name] as const),
  ...Object.entries({ ssh: "openssh-server", "nfs-server": "nfs-kernel-server", named: "bind9", smbd: "samba" }),
]);
const PACKAGE_OF_NAME_SOURCE = new Map(
  Object.entries({ mdns: "libnss-mdns", nis: "libnss-nis", ldap: "libnss-ldapd" }),
);

/** The Debian packages without which the settings cannot take effect. */
export function packagesForSettings(system: System, suite: Suite): string[] {
  const { timezone, keymap, users, services, nameServices } = system;
  const sources = Object.values(nameServices).flat();
  return [
    ...BASE,
    ...SERVICES,
    ...(LEGACY_TIME_ZONES.has(timezone) ? packagesIn(releaseOf(suite), ["tzdata-legacy"]) : []),
    ...(localesToGenerate(system).length > 0 ? ["locales"] : []),
    ...(keymap === "us" ? [] : ["console-setup", "kbd"]),
    ...(users.some(({ sudo, sudoRules }) => sudo || sudoRules.length > 0) ? ["sudo"] : []),
    ...SHELLS.filter((name) => users.some(({ shell }) => basename(shell) === name)),
    ...services.enable.flatMap((unit) => PACKAGE_OF_UNIT.get(unit.replace(/\.service$/, "")) ?? []),
    ...sources.flatMap((source) => PACKAGE_OF_NAME_SOURCE.get(source) ?? []),
  ];
}
