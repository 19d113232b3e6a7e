// Debian's packages: apt, dpkg, and the tools that their scripts use.
import { runAtOnce } from "../../../base/run.js";
import { debianVersions } from "../../../be/packages.js";
import { under } from "../../paths.js";
import type { PackageManager } from "../manager.js";
import { planDatabase, planSettingsOnly } from "./database.js";
import { changedScripts, dpkgInstalls, dpkgPaths } from "./files.js";
import { DpkgLogWatch } from "./log.js";
import { chooseConffiles, planMovedFiles, revert } from "./merge.js";
import { tableMergerFor } from "./tables.js";
import { APT_LISTS, checkSources, forecast, hasRenamedSource, isInCharge, runCommand, upgrade } from "./upgrade.js";

const INCIDENTAL = [
  "/var/lib/apt/periodic",
  ...under("/var/lib/dpkg", "status-old", "triggers/Lock", "lock", "lock-frontend"),
];

export const apt: PackageManager = {
  commands: ["apt", "apt-get", "aptitude", "dpkg"],
  places: {
    database: "/var/lib/dpkg",
    catalogs: [APT_LISTS],
    software: [...under("/var/lib", "apt", "aptitude", "ucf"), "/var/cache/debconf"],
    settings: [
      ...under("/var/lib/dpkg", "alternatives", "arch", "diversions", "statoverride"),
      ...under("/var/cache/debconf", "config.dat", "passwords.dat", "templates.dat"),
      ...under("/var/lib", "apt/extended_states", "ucf/cache", "ucf/hashfile", "ucf/registry"),
    ],
  },
  versions: debianVersions,
  installs: dpkgInstalls,
  pathsOf: dpkgPaths,
  isNewer: (version, than) => runAtOnce("dpkg", ["--compare-versions", version, "gt", than], []).status === 0,
  isInCharge,
  upgrade,
  forecast,
  runCommand,
  checkSources,
  watchScripts: (system) => new DpkgLogWatch(system),
  incidentalPaths: (before, after) => (hasRenamedSource(before, after) ? INCIDENTAL : [...INCIDENTAL, APT_LISTS]),
  changedScripts,
  tableMergerFor,
  chooseSettings: chooseConffiles,
  planMovedFiles,
  planDatabase,
  planSettingsOnly,
  revert,
};
