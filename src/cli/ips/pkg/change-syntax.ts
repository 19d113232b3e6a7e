import type { Options } from "../arguments.js";
import { LISTING_OPTIONS } from "../listing.js";
import { lazy, type Subcommand } from "../program.js";

const change = (): Promise<typeof import("./change.js")> => import("./change.js");

const linked = (): Promise<typeof import("./linked.js")> => import("./linked.js");

const OUTPUT: Options = {
  "-n": "Show what would be done, and do nothing",
  "-v": "List each package; twice, each action",
  "-q": "Print only errors",
  "--json": "Print the plan as JSON",
  "--parsable VERSION": "The same; the version is 0",
};
const PLAN: Options = {
  ...OUTPUT,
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
const CONCURRENCY: Options = {
  "-C COUNT": "Work on so many zones at once; 0 is all. By default PKG_CONCURRENCY, or 1",
};
const CHILDREN: Options = {
  "-z ZONE": "With -r: only in this zone",
  "-Z ZONE": "With -r: not in this zone",
  "-i ZONE": "Leave this zone as it is, even if it falls out of sync",
  "-I": "Leave all zones as they are",
  ...CONCURRENCY,
};
const SOLVE: Options = {
  "-g URI": "Also use this repository or archive, this once",
  "--reject PATTERN": "Leave out or remove these packages",
  "--no-refresh": "Use the catalogs as they are",
  "-r": "Do the same in zones, and in attached images",
  ...CHILDREN,
  ...PLAN,
};
const IGNORE_MISSING: Options = { "--ignore-missing": "Pass over patterns that match nothing installed" };
const HYDRATION: Options = { "-p PUBLISHER": "Only the packages of this publisher", ...OUTPUT };
const WHICH_CHILDREN: Options = { "-a": "All child images, in place of this image", "-l NAME": "This child image" };
const SYNC: Options = { "--no-refresh": "Use the catalogs as they are", ...CONCURRENCY, ...PLAN };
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
    options: {
      "-r": "Also remove the packages that require them, and do the same in zones",
      ...IGNORE_MISSING,
      ...CHILDREN,
      ...PLAN,
    },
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
  dehydrate: {
    summary: "Remove the packaged files that nobody edits from an image that is not running",
    options: HYDRATION,
    run: lazy(change, "dehydrate"),
  },
  rehydrate: { summary: "Put them back", options: HYDRATION, run: lazy(change, "rehydrate") },
  "list-linked": {
    summary: "Show the child images: zones and attached folders",
    options: LISTING_OPTIONS,
    run: lazy(linked, "list"),
  },
  "audit-linked": {
    summary: "Check that child images agree with their parent",
    options: { ...WHICH_CHILDREN, ...LISTING_OPTIONS },
    run: lazy(linked, "audit"),
  },
  "sync-linked": {
    summary: "Change child images until they agree with their parent",
    options: { ...WHICH_CHILDREN, ...SYNC },
    run: lazy(linked, "sync"),
  },
  "attach-linked": {
    summary: "Make the image in a folder a child of this one",
    operands: "system:NAME DIR",
    options: { "-c": "DIR is the child (required)", "--allow-relink": "Even if it has a parent", ...SYNC },
    run: lazy(linked, "attach"),
  },
  "detach-linked": { summary: "End such a link", options: WHICH_CHILDREN, run: lazy(linked, "detach") },
};
