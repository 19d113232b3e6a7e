import { basename } from "node:path";
import { LEGACY_TIME_ZONES } from "../manifest/names/time-zones.js";
import type { System } from "../manifest/schema/system.js";
import { packagesIn, releaseOf, type Suite } from "../platform/index.js";
import type { ConfigureContext } from "./context.js";
import { writeFiles } from "./files.js";
import { configureTimeZone, localesToGenerate } from "./locale.js";
import { hostnameOf, writeHostname } from "./hostname.js";
import { configureNameServices, configureNetwork } from "./network.js";
import { configureQuestions } from "./questions.js";
import { configureAutologin, configureServices, configureTerminal } from "./units.js";
import { configureUsers } from "./users.js";

/** Applies all of `system` but the locale and the keymap, which are slow to compile and so have a step of their own. */
export async function applySettings(context: ConfigureContext): Promise<void> {
  writeHostname(context.system, hostnameOf(context.document.manifest));
  configureTimeZone(context);
  configureAutologin(context);
  configureTerminal(context);
  configureNameServices(context);
  await configureUsers(context);
  // After the users, who may own them, and before the services, which they may be.
  writeFiles(context);
  await configureNetwork(context);
  await configureServices(context);
  configureQuestions(context);
}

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
