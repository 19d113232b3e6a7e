import type { Options } from "../arguments.js";
import { lazy, type Subcommand } from "../program.js";

const change = (): Promise<typeof import("./change.js")> => import("./change.js");

const PLAN: Options = {
  "-n": "Show what would be done, and do nothing",
  "-v": "List each package; twice, each action",
  "-q": "Print only errors",
  "--json": "Print the plan as JSON",
  "--parsable VERSION": "The same; the version is 0",
  "--accept": "Accept the licences that need it",
  "--licenses": "Show every licence",
  "--no-index": "Leave the search index as it is",
  "--be-name NAME": "Make the change in a new boot environment of this name",
  "--require-new-be": "Make the change in a new boot environment",
  "--deny-new-be": "Fail if it needs a new boot environment",
  "--no-be-activate": "Do not boot the new boot environment next",
  "--backup-be-name NAME": "First make a backup boot environment of this name",
  "--require-backup-be": "First make a backup boot environment",
  "--no-backup-be": "Make no backup boot environment",
  "--sync-actuators": "Wait for services to restart",
  "--sync-actuators-timeout SECONDS": "Wait at most so long; -1 is no limit",
};
const CHILDREN: Options = {
  "-C COUNT": "In so many zones at once. They take turns, so this only warns",
  "-z ZONE": "Only in that zone, which is an error: they are updated all together",
  "-Z ZONE": "Not in that one, likewise",
};
const SOLVE: Options = {
  "-g URI": "Also use this repository or archive, this once",
  "--reject PATTERN": "Leave out or remove these packages",
  "--no-refresh": "Use the catalogs as they are",
  "-r": "Also in zones. An update of everything does so anyway, and all else only warns",
  ...CHILDREN,
  ...PLAN,
};
const IGNORE_MISSING: Options = { "--ignore-missing": "Pass over patterns that match nothing installed" };
const MEDIATORS = "MEDIATOR...";

const update: Subcommand = {
  summary: "Update some packages, or all",
  operands: "[PATTERN...]",
  options: { "-f": "Go on even if package/pkg should be updated first", ...IGNORE_MISSING, ...SOLVE },
  run: lazy(change, "update"),
};

export const changeCommands: Readonly<Record<string, Subcommand>> = {
  install: { summary: "Install packages", operands: "PATTERN...", options: SOLVE, run: lazy(change, "install") },
  "exact-install": {
    summary: "Install packages, and remove all that they do not need",
    operands: "PATTERN...",
    options: SOLVE,
    run: lazy(change, "exactInstall"),
  },
  uninstall: {
    summary: "Remove packages",
    operands: "PATTERN...",
    options: { "-r": "Also remove the packages that require them", ...IGNORE_MISSING, ...CHILDREN, ...PLAN },
    run: lazy(change, "uninstall"),
  },
  update,
  "image-update": { ...update, summary: "The older name of update" },
  "change-variant": {
    summary: "Change variants, and the files that depend on them",
    operands: "NAME=VALUE...",
    options: SOLVE,
    run: lazy(change, "changeVariant"),
  },
  "change-facet": {
    summary: "Turn facets on or off, or back to their default",
    operands: "NAME=True|False|None...",
    options: SOLVE,
    run: lazy(change, "changeFacet"),
  },
  "set-mediator": {
    summary: "Choose what mediated links lead to",
    operands: MEDIATORS,
    options: { "-V VERSION": "The version", "-I NAME": "The implementation", ...PLAN },
    run: lazy(change, "setMediator"),
  },
  "unset-mediator": {
    summary: "Leave that choice to the system again",
    operands: MEDIATORS,
    options: { "-V": "Only that of the version", "-I": "Only that of the implementation", ...PLAN },
    run: lazy(change, "unsetMediator"),
  },
  fix: {
    summary: "Repair what verify finds",
    operands: "[PATTERN...]",
    options: { "-H": "Leave out the headings", "--unpackaged": "Also list what no package delivers", ...PLAN },
    run: lazy(change, "fix"),
  },
  revert: {
    summary: "Undo edits to packaged files",
    operands: "PATH...",
    options: { "--tagged": "The operands are values of revert-tag", ...PLAN },
    run: lazy(change, "revert"),
  },
};
