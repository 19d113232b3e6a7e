import { basename } from "node:path";
import { LEGACY_TIME_ZONES } from "../manifest/names/time-zones.js";
import type { Suite } from "../manifest/schema/software.js";
import type { System } from "../manifest/schema/system.js";
import { needsGenerating } from "./locale.js";

/** Init, logins, name service and a right clock. */
const BASE = ["systemd-sysv", "udev", "dbus", "libpam-systemd", "login", "tzdata", "netbase", "iproute2"];
const SERVICES = ["systemd-resolved", "systemd-timesyncd"];
const SHELLS = ["zsh", "fish", "tcsh", "ksh", "mksh"];

/** The Debian packages without which the settings cannot take effect. */
export function packagesForSettings({ timezone, locale, keymap, users }: System, suite: Suite): string[] {
  return [
    ...BASE,
    ...SERVICES,
    ...(LEGACY_TIME_ZONES.has(timezone) && suite !== "bookworm" ? ["tzdata-legacy"] : []),
    ...(needsGenerating(locale) ? ["locales"] : []),
    ...(keymap === "us" ? [] : ["console-setup", "kbd"]),
    ...(users.some(({ sudo }) => sudo) ? ["sudo"] : []),
    ...SHELLS.filter((name) => users.some(({ shell }) => basename(shell) === name)),
  ];
}
