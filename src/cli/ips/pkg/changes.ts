// The subcommands that change what an image has installed.
import { own } from "../../../ips/collections.js";
import type { MediatorChoice } from "../../../ips/image/config.js";
import { findAnyImage, updateFormat as convertImage } from "../../../ips/image/convert.js";
import { Image } from "../../../ips/image/image.js";
import type { CommandContext } from "../../command.js";
import { print } from "../../output.js";
import { EXIT_FAILURE } from "../../report.js";
import { type Arguments, type Options, usageError } from "../arguments.js";
import { wantsJson } from "../listing.js";
import { EXIT_NOTHING_TO_DO, type Subcommand } from "../program.js";
import { change } from "./change.js";
import { namedRoot, openImage, recorded } from "./image.js";
import { readFacets, readVariants } from "./tags.js";
import { printUnpackaged } from "./verify.js";

const OUTPUT: Options = {
  "-n": "Show what would be done, and do nothing",
  "-v": "List each package; twice, each action",
  "-q": "Print only errors",
  "--json": "Print the plan as JSON",
  "--parsable VERSION": "The same; the version is 0",
};
export const PLAN: Options = {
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
export const CONCURRENCY: Options = {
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
const MEDIATORS = "MEDIATOR...";

export const install: Subcommand = {
  summary: "Install packages",
  operands: "PATTERN...",
  options: SOLVE,
  run: (args, context) => change(args, context, () => ({ kind: "install", ...named(args) })),
};

export const exactInstall: Subcommand = {
  summary: "Install packages, and remove all that they do not need",
  operands: "PATTERN...",
  options: SOLVE,
  run: (args, context) => change(args, context, () => ({ kind: "exact-install", ...named(args) })),
};

export const update: Subcommand = {
  summary: "Update some packages, or all",
  operands: "[PATTERN...]",
  options: { "-f": "Go on even if package/pkg should be updated first", ...IGNORE_MISSING, ...SOLVE },
  run: (args, context) => change(args, context, () => ({ kind: "update", ...named(args) })),
};

export const uninstall: Subcommand = {
  summary: "Remove packages",
  operands: "PATTERN...",
  options: {
    "-r": "Also remove the packages that require them, and do the same in zones",
    ...IGNORE_MISSING,
    ...CHILDREN,
    ...PLAN,
  },
  run: (args, context) =>
    change(args, context, () => ({ kind: "uninstall", ...named(args), recursive: args.has("-r") })),
};

export const changeVariant: Subcommand = {
  summary: "Change variants, and the files that depend on them",
  operands: "NAME=VALUE...",
  options: SOLVE,
  run(args, context) {
    const variants = readVariants(args.operands);
    return change(args, context, () => ({ kind: "change-variant", variants, reject: args.all("--reject") }));
  },
};

export const changeFacet: Subcommand = {
  summary: "Turn facets on or off, or back to their default",
  operands: "NAME=True|False|None...",
  options: SOLVE,
  run(args, context) {
    const facets = readFacets(args.operands);
    return change(args, context, () => ({ kind: "change-facet", facets, reject: args.all("--reject") }));
  },
};

export const setMediator: Subcommand = {
  summary: "Choose what mediated links lead to",
  operands: MEDIATORS,
  options: { "-V VERSION": "The version", "-I NAME": "The implementation", ...PLAN },
  run(args, context) {
    const version = args.get("-V");
    const implementation = args.get("-I");
    if (!version && !implementation) throw usageError("-V or -I is needed");
    return changeMediators(args, context, (old) => ({
      version: version ?? old.version,
      implementation: implementation ?? old.implementation,
    }));
  },
};

/** As in the reference, it succeeds also where no choice had been made. */
export const unsetMediator: Subcommand = {
  summary: "Leave that choice to the system again",
  operands: MEDIATORS,
  options: { "-V": "Only that of the version", "-I": "Only that of the implementation", ...PLAN },
  async run(args, context) {
    const status = await changeMediators(args, context, ({ version, implementation }) => {
      if (args.has("-V") === args.has("-I")) return {};
      return args.has("-V") ? { implementation } : { version };
    });
    const { mediations } = openImage(args).state;
    return args.operands.some((name) => own(mediations, name)) ? 0 : status;
  },
};

export const fix: Subcommand = {
  summary: "Repair what verify finds",
  operands: "[PATTERN...]",
  options: { "-H": "Leave out the headings", "--unpackaged": "Also list what no package delivers", ...PLAN },
  async run(args, context) {
    const status = await change(args, context, () => ({ kind: "fix", patterns: args.operands }));
    if (args.has("--unpackaged") && !args.has("-q") && !wantsJson(args)) {
      printUnpackaged(openImage(args));
    }
    return status === 0 && args.has("-n") ? EXIT_FAILURE : status;
  },
};

export const revert: Subcommand = {
  summary: "Undo edits to packaged files",
  operands: "PATH...",
  options: { "--tagged": "The operands are values of revert-tag", ...PLAN },
  run: (args, context) =>
    change(args, context, () => ({ kind: "revert", [args.has("--tagged") ? "tags" : "paths"]: args.operands })),
};

export const dehydrate: Subcommand = {
  summary: "Remove the packaged files that nobody edits from an image that is not running",
  options: HYDRATION,
  run: (args, context) => hydrate("dehydrate", args, context),
};

export const rehydrate: Subcommand = {
  summary: "Put them back",
  options: HYDRATION,
  run: (args, context) => hydrate("rehydrate", args, context),
};

export const updateFormat: Subcommand = {
  summary: "Convert an image that the reference implementation made",
  async run(args, context) {
    const root = namedRoot(args) ?? findAnyImage(process.cwd());
    if (!(await convertImage(root, context))) {
      print("Image format already current.");
      return EXIT_NOTHING_TO_DO;
    }
    await recorded(Image.open(root), context, () => undefined);
    print("Image format updated.");
    return 0;
  },
};

function hydrate(kind: "dehydrate" | "rehydrate", args: Arguments, context: CommandContext): Promise<number> {
  if (namedRoot(args) === undefined) throw usageError("-R is needed, to name the image");
  return change(args, context, () => ({ kind, publishers: args.all("-p") }));
}

function named(args: Arguments): { patterns: readonly string[]; reject: string[]; ignoreMissing: boolean } {
  return { patterns: args.operands, reject: args.all("--reject"), ignoreMissing: args.has("--ignore-missing") };
}

function changeMediators(
  args: Arguments,
  context: CommandContext,
  edit: (old: MediatorChoice) => MediatorChoice,
): Promise<number> {
  return change(args, context, ({ config }) => ({
    kind: "set-mediator",
    mediators: Object.fromEntries(args.operands.map((name) => [name, edit(own(config.mediators, name) ?? {})])),
  }));
}
