import { required } from "../../../base/parse.js";
import { compareText, own } from "../../../ips/collections.js";
import { formatList } from "../../../ips/formats/ini.js";
import { avoid, avoidedPackages, freeze, setProperties, unavoid, unfreeze } from "../../../ips/image/administer.js";
import { DEFAULT_PROPERTIES, type Properties, type PropertyEdit } from "../../../ips/image/config.js";
import type { Image } from "../../../ips/image/image.js";
import type { CommandContext } from "../../command.js";
import { print, printJson } from "../../output.js";
import type { Arguments, Options } from "../arguments.js";
import { JSON_OPTION, LISTING_OPTIONS, printListing } from "../listing.js";
import { EXIT_NOTHING_TO_DO, type Subcommand, statusAfter } from "../program.js";
import { configured, openImage } from "./image.js";

const DRY_RUN: Options = { "-n": "Show what would be done, and do nothing" };

export const property: Subcommand = {
  summary: "Show properties",
  operands: "[NAME...]",
  options: LISTING_OPTIONS,
  run(args, context) {
    const { config } = openImage(args);
    const order = config.publishers.map(({ name }) => name);
    const derived = { "preferred-publisher": order[0] ?? "", "publisher-search-order": order };
    const all: Properties = { ...DEFAULT_PROPERTIES, ...config.properties, ...derived };
    const names = args.operands.length > 0 ? args.operands : Object.keys(all).sort(compareText);
    const unknown = names.filter((name) => own(all, name) === undefined);
    const complaints = unknown.map((name) => `there is no property ${name}`);
    if (unknown.length > 0) return statusAfter(context, 0, complaints);
    const rows = names.map((name) => ({ name, value: required(own(all, name), name) }));
    printListing(args, rows, [
      { heading: "PROPERTY", text: ({ name }) => name },
      { heading: "VALUE", text: ({ value }) => (typeof value === "string" ? value : formatList(value)) },
    ]);
    return 0;
  },
};

export const setProperty: Subcommand = {
  summary: "Set a property",
  operands: "NAME VALUE...",
  run(args, context) {
    return edit(args, context, [{ kind: "set", name: args.operand(0), values: args.operands.slice(1) }]);
  },
};

export const addValue: Subcommand = {
  summary: "Add to a list",
  operands: "NAME VALUE",
  run: (args, context) => editList("add", args, context),
};

export const removeValue: Subcommand = {
  summary: "Remove from a list",
  operands: "NAME VALUE",
  run: (args, context) => editList("remove", args, context),
};

export const unsetProperty: Subcommand = {
  summary: "Reset properties",
  operands: "NAME...",
  run(args, context) {
    const edits = args.operands.map((name) => ({ kind: "unset", name }) as const);
    return edit(args, context, edits);
  },
};

export const freezePackages: Subcommand = {
  summary: "Hold packages at a version, or show those that are held",
  operands: "[PATTERN...]",
  options: { "-c REASON": "Record why", ...DRY_RUN, ...LISTING_OPTIONS },
  async run(args, context) {
    const image = openImage(args);
    if (args.operands.length === 0) return listFrozen(args, image);
    const options = { comment: args.get("-c"), dryRun: args.has("-n") };
    const frozen = await configured(image, context, () => freeze(image, args.operands, options));
    const rows = Object.entries(frozen).map(([name, one]) => ({ name, ...one }));
    if (args.has("--json")) printJson(rows);
    else for (const { name, version } of rows) print(`${name} was frozen at ${version}`);
    return 0;
  },
};

export const unfreezePackages: Subcommand = {
  summary: "Let them move again",
  operands: "[PATTERN...]",
  options: { ...DRY_RUN, ...LISTING_OPTIONS },
  async run(args, context) {
    const image = openImage(args);
    if (args.operands.length === 0) return listFrozen(args, image);
    const names = await configured(image, context, () => unfreeze(image, args.operands, { dryRun: args.has("-n") }));
    if (args.has("--json")) printJson(names.map((name) => ({ name })));
    else for (const name of names) print(`${name} was unfrozen.`);
    return names.length > 0 ? 0 : EXIT_NOTHING_TO_DO;
  },
};

export const avoidPackages: Subcommand = {
  summary: "Keep groups from installing packages, or show those that are avoided",
  operands: "[PATTERN...]",
  options: JSON_OPTION,
  async run(args, context) {
    const image = openImage(args);
    if (args.operands.length === 0) return listAvoided(args, image);
    await configured(image, context, () => avoid(image, args.operands));
    return 0;
  },
};

export const unavoidPackages: Subcommand = {
  summary: "Stop avoiding them",
  operands: "[PATTERN...]",
  async run(args, context) {
    const image = openImage(args);
    if (args.operands.length === 0) return listAvoided(args, image);
    await configured(image, context, () => unavoid(image, args.operands));
    return 0;
  },
};

function editList(kind: "add" | "remove", args: Arguments, context: CommandContext): Promise<number> {
  return edit(args, context, [{ kind, name: args.operand(0), value: args.operand(1) }]);
}

async function edit(args: Arguments, context: CommandContext, edits: readonly PropertyEdit[]): Promise<number> {
  const image = openImage(args);
  await configured(image, context, () => setProperties(image, edits));
  return 0;
}

function listFrozen(args: Arguments, image: Image): number {
  const rows = Object.entries(image.config.frozen).map(([name, frozen]) => ({ name, ...frozen }));
  if (rows.length === 0 && !args.has("--json")) return 0;
  rows.sort((a, b) => compareText(a.name, b.name));
  printListing(args, rows, [
    { heading: "NAME", text: ({ name }) => name, width: 18 },
    { heading: "VERSION", text: ({ version }) => version, width: 27 },
    { heading: "DATE", text: ({ time }) => new Date(time).toUTCString().slice(5).replace("GMT", "UTC") },
    { heading: "COMMENT", text: ({ comment }) => comment ?? "None" },
  ]);
  return 0;
}

function listAvoided(args: Arguments, image: Image): number {
  const rows = [...avoidedPackages(image)].map(([name, groups]) => ({ name, groups }));
  if (args.has("--json")) printJson(rows);
  for (const { name, groups } of args.has("--json") ? [] : rows) {
    print(groups.length > 0 ? `    ${name} (group dependency of '${groups.join(" ")}')` : `    ${name}`);
  }
  return 0;
}
