import { GharialError } from "../../../base/errors.js";
import { groupBy } from "../../../ips/collections.js";
import { checkPublisherName, formatFmri } from "../../../ips/formats/fmri.js";
import { requirePackages } from "../../../ips/formats/pattern.js";
import { openDestination } from "../../../ips/publish/destination.js";
import { exportStatic } from "../../../ips/repository/export-static.js";
import { manifestsOnDisk, removePackages } from "../../../ips/repository/maintain.js";
import { Repository } from "../../../ips/repository/repository.js";
import { choosePublishers } from "../../../ips/transport/remote-catalog.js";
import type { CommandContext } from "../../command.js";
import { print } from "../../output.js";
import type { Arguments, Options } from "../arguments.js";
import { type Subcommand, statusAfter } from "../program.js";
import {
  CLIENT_CERTIFICATE,
  connectionIn,
  listingIn,
  localRepository,
  NO_LISTING,
  PUBLISHERS,
  pathOf,
  publishersIn,
  repositoryIn,
  sourceIn,
} from "../repository-options.js";

const UPKEEP: Options = { ...PUBLISHERS, ...NO_LISTING, ...CLIENT_CERTIFICATE };
const DRY_RUN: Options = { "-n": "Show what would be removed, and remove nothing" };

export const create: Subcommand = {
  summary: "Make a repository",
  operands: "[DIR]",
  options: { "--version VERSION": "The layout: 4" },
  run(args) {
    if ((args.get("--version") ?? "4") !== "4")
      throw new GharialError("unknown-format", "only repositories of version 4 are made");
    Repository.create(pathOf(args.operands[0] ?? repositoryIn(args)));
    return 0;
  },
};

/** The first publisher of a repository becomes its default. */
export const addPublishers: Subcommand = {
  summary: "Add publishers",
  operands: "PUBLISHER...",
  run(args, context) {
    const repository = localRepository(args);
    const present = args.operands.map(checkPublisherName).filter((name) => repository.hasPublisher(name));
    for (const name of args.operands) repository.addPublisher(name);
    if (repository.defaultPublisher === undefined) repository.set("publisher", "prefix", args.operand(0));
    const complaints = present.map((name) => `${name} is a publisher already`);
    return statusAfter(context, args.operands.length - present.length, complaints);
  },
};

export const removePublishers: Subcommand = {
  summary: "Remove publishers, and all their packages",
  operands: "PUBLISHER...",
  options: { ...DRY_RUN, "--synchronous": "Return only when that is done (the default)" },
  run(args) {
    const repository = localRepository(args);
    for (const name of publishersIn(repository, args.operands)) {
      print(
        `${args.has("-n") ? "Would remove" : "Removing"} ${name}, with ${manifestsOnDisk(repository, name).length} packages`,
      );
      if (!args.has("-n")) repository.removePublisher(name);
    }
    return 0;
  },
};

export const remove: Subcommand = {
  summary: "Remove packages, and the files that only they use",
  operands: "PATTERN...",
  options: { ...DRY_RUN, ...PUBLISHERS },
  async run(args, context) {
    const repository = localRepository(args);
    const all = publishersIn(repository, args.all("-p")).flatMap((name) => manifestsOnDisk(repository, name));
    const chosen = requirePackages(all, args.operands, "of the repository");
    for (const [publisher, ids] of groupBy(chosen, (id) => id.publisher)) {
      if (!args.has("-n")) await removePackages(repository, publisher, ids, context);
      for (const id of ids) print(`${args.has("-n") ? "Would remove" : "Removed"} ${formatFmri(id)}`);
    }
    return 0;
  },
};

export const refresh: Subcommand = {
  summary: "List and index what was published with --no-catalog or --no-index",
  options: UPKEEP,
  run: (args, context) => upkeep("refresh", args, context),
};

export const rebuild: Subcommand = {
  summary: "Make the catalog and the index anew",
  options: UPKEEP,
  run: (args, context) => upkeep("rebuild", args, context),
};

export const exportFiles: Subcommand = {
  summary: "Lay the repository out for a plain web server",
  operands: "DIR",
  options: PUBLISHERS,
  async run(args) {
    const repository = localRepository(args);
    await exportStatic(repository, publishersIn(repository, args.all("-p")), pathOf(args.operand(0)));
    return 0;
  },
};

async function upkeep(task: "refresh" | "rebuild", args: Arguments, context: CommandContext): Promise<number> {
  const destination = await openDestination(repositoryIn(args), connectionIn(args, context));
  for (const { name } of await choosePublishers(await sourceIn(args, context), args.all("-p"))) {
    await destination.upkeep(task, name, listingIn(args));
  }
  return 0;
}
