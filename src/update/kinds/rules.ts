// What is known of a path beyond which package owns it. A rule covers its path and all beneath, and the longest wins.
import { TRIAL_FOLDER } from "../../be/activate.js";
import type { Kind } from "../api.js";
import { PACKAGE_MANAGERS } from "../managers/index.js";
import { CONFLICTS, HISTORY, SERVING, STATE_FOLDER, under } from "../paths.js";

export interface Rule {
  readonly kind: Kind;
  readonly reason: string;
  /** For data: the service that it belongs to, where the name of its folder does not say. */
  readonly service?: string;
}

const GROUPS: readonly (Rule & { readonly paths: readonly string[] })[] = [
  { kind: "settings", reason: "it is under /etc", paths: ["/etc"] },
  {
    kind: "settings",
    reason: "a tool keeps the administrator's choices there",
    paths: [
      ...PACKAGE_MANAGERS.flatMap(({ places }) => places.settings),
      ...under("/var/lib/systemd", "deb-systemd-helper-enabled", "deb-systemd-helper-masked"),
      ...under("/var/lib/systemd", "deb-systemd-user-helper-enabled", "deb-systemd-user-helper-masked"),
      ...under("/var/lib", "pam", "shells.state", "apache2/conf", "apache2/module", "apache2/site", "php/modules"),
    ],
  },
  { kind: "settings", reason: "it is the losing side of a conflict", paths: [CONFLICTS] },
  {
    kind: "software",
    reason: "it is part of a package database",
    paths: [...PACKAGE_MANAGERS.flatMap(({ places }) => [places.database, ...places.software]), "/var/sadm"],
  },
  {
    kind: "software",
    reason: "packages generate it",
    paths: [
      ...["/initrd.img", "/initrd.img.old", "/vmlinuz", "/vmlinuz.old", "/var/.updated"],
      ...under("/boot", "initrd.img", "initrd.img.old", "vmlinuz", "vmlinuz.old"),
      ...under("/etc", ".pwd.lock", ".updated", "ld.so.cache"),
      ...under("/etc", "group-", "gshadow-", "passwd-", "shadow-", "subgid-", "subuid-"),
      ...under("/usr/lib", "locale", "modules", "udev/hwdb.bin"),
      ...under("/usr/share", "glib-2.0/schemas", "info/dir", "mime"),
      ...under("/var/cache", "app-info", "apparmor", "apt", "apt-show-versions", "cracklib", "dictionaries-common"),
      ...under("/var/cache", "fontconfig", "ldconfig", "man", "PackageKit", "swcatalog"),
      ...under("/var/lib", "app-info", "aspell", "command-not-found", "dictionaries-common", "dkms", "emacsen-common"),
      ...under("/var/lib", "ghostscript", "initramfs-tools", "ispell", "man-db", "python", "sgml-base", "swcatalog"),
      ...under("/var/lib", "systemd/catalog", "tex-common", "texmf", "vim", "xfonts", "xml-core"),
    ],
  },
  { kind: "software", reason: "it is Gharial's note about an update", paths: [STATE_FOLDER, TRIAL_FOLDER] },
  { kind: "data", reason: "it is Gharial's record of the running system", paths: [HISTORY, SERVING] },
  { kind: "data", reason: "it is a Git repository, whose files belong together", paths: ["/etc/.git"] },
];

export const RULES: ReadonlyMap<string, Rule> = new Map(
  GROUPS.flatMap(({ paths, ...rule }) => paths.map((path) => [path, rule] as const)),
);

/** Generated files that have no fixed path. */
export const GENERATED_NAMES =
  /^\/boot\/initrd\.img-|\/__pycache__(\/|$)|^\/usr\/(lib|share)\/.*(\.cache|\/fonts\.(dir|scale)|\/\.uuid)$/;

/** Where the folders that packages own are software too. Elsewhere, packages make folders for data to be put in. */
export const SOFTWARE_TREES = /^\/(usr(?!\/local(\/|$))|boot|bin|sbin|lib|lib32|lib64|libx32)(\/|$)/;

/** Each entry of these folders belongs to another service or purpose. */
export const SHARED_FOLDERS = new RegExp(
  `^(${[
    "",
    "/(etc|home|home/[^/]+|media|mnt|opt|root|srv|usr/local|usr/local/[^/]+|var|zones)",
    "/var/(backups|cache|games|lib|local|log|mail|opt|spool|www)",
    "/var/(cache|lib|log)/private",
    "/var/lib/(gharial|misc|systemd)",
  ].join("|")})$`,
);

/** Folders in these that have one name belong to one service, as `/var/lib/postfix` and `/var/spool/postfix` do. */
export const SERVICE_FOLDERS = [
  ...["/opt", "/srv"],
  ...under("/var", "cache", "cache/private", "lib", "lib/private", "local", "opt", "spool", "www"),
];

/** Both sides only add to a log, so it has no two histories. */
export const LOGS = "/var/log";

/** Nothing that an update writes there is meant to last. */
export const NOT_FROM_UPDATES = ["/dev", "/proc", "/run", "/sys", "/tmp", "/var/tmp", HISTORY, SERVING];
