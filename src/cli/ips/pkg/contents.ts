import { matchesGlob } from "../../../base/glob.js";
import { required } from "../../../base/parse.js";
import { compareText, own, unique } from "../../../ips/collections.js";
import { type Action, KEY_ATTRIBUTES } from "../../../ips/formats/action.js";
import { displayFmri, type Fmri, stemOf } from "../../../ips/formats/fmri.js";
import { formatValues } from "../../../ips/formats/ini.js";
import { print } from "../../output.js";
import { EXIT_FAILURE } from "../../report.js";
import { type Arguments, assignment, usageError } from "../arguments.js";
import { COLUMNS_OPTION, LISTING_OPTIONS, ORIGIN_OPTION, printPicked } from "../listing.js";
import { type Subcommand, statusAfter } from "../program.js";
import { selectManifests } from "./image.js";

const OF_PACKAGE = new Map<string, (id: Fmri) => string>([
  ["pkg.name", (id) => id.name],
  ["pkg.fmri", displayFmri],
  ["pkg.shortfmri", (id) => `${stemOf(id)}@${id.version?.short ?? ""}`],
  ["pkg.publisher", (id) => id.publisher ?? ""],
]);
const OF_ACTION = new Map<string, (action: Action) => string>([
  ["action.name", (action) => action.type],
  ["action.key", (action) => action.key],
  ["action.raw", String],
  ["action.hash", (action) => action.payload ?? ""],
  ["hash", (action) => action.payload ?? ""],
]);

export const contents: Subcommand = {
  summary: "List the actions of packages",
  operands: "[PATTERN...]",
  options: {
    "-m": "Print whole manifests",
    "-r": "Of the newest versions that publishers offer",
    "-t TYPE,...": "Only actions of these types",
    "-a NAME=GLOB": "Only actions with such an attribute",
    "-s NAME": "Sort by this attribute",
    ...COLUMNS_OPTION,
    ...ORIGIN_OPTION,
    ...LISTING_OPTIONS,
  },
  async run(args, context) {
    args.oneOf("-m", "-o");
    args.oneOf("-m", "-s");
    const names = columnsFor(args);
    const sortKeys = args.has("-s") ? args.list("-s") : names.includes("path") ? ["path"] : names.slice(0, 1);
    checkAttributes([...names, ...sortKeys]);
    const isWanted = filterFor(args);
    const { image, packages, complaints } = await selectManifests(args, context);

    const isRaw = args.has("-m");
    const { allows } = image.filter;
    const lines = packages.flatMap(({ id, actions }) =>
      actions
        .filter((action) => (isRaw || allows(action)) && isWanted(action))
        .map((action) => ({
          keys: sortKeys.map((name) => attributeText(name, id, action)),
          row: Object.fromEntries(names.map((name) => [name, attributeText(name, id, action)])),
        })),
    );
    const ordered = isRaw ? lines : lines.sort((a, b) => compareKeys(a.keys, b.keys));
    const rows = ordered.map(({ row }) => row).filter((row) => Object.values(row).some(Boolean));
    if (isRaw && !args.has("--json")) for (const line of rows.flatMap((row) => Object.values(row))) print(line);
    else if (rows.length > 0 || args.has("--json")) printPicked(args, rows, names);
    if (rows.length === 0 && args.has("-a") && packages.length > 0) complaints.push("no action has such an attribute");
    return statusAfter(context, rows.length, complaints) && EXIT_FAILURE;
  },
};

function columnsFor(args: Arguments): string[] {
  if (args.has("-m")) return ["action.raw"];
  if (args.has("-o")) return args.list("-o");
  const types = args.list("-t");
  const companions: Readonly<Record<string, string[]>> = { depend: ["type", "fmri"], set: ["name", "value"] };
  const columns = types.flatMap((type) => own(companions, type) ?? own(KEY_ATTRIBUTES, type) ?? []);
  return columns.length > 0 ? unique(columns) : ["path"];
}

function filterFor(args: Arguments): (action: Action) => boolean {
  const types = args.list("-t");
  const unknown = types.filter((type) => !Object.hasOwn(KEY_ATTRIBUTES, type));
  if (unknown.length > 0) throw usageError(`there is no action of type ${unknown.join(" or ")}`);
  const globs = args.all("-a").map(assignment);
  return (action) =>
    (types.length === 0 || types.includes(action.type)) &&
    (globs.length === 0 || globs.some(([name, glob]) => action.all(name).some((value) => matchesGlob(value, glob))));
}

/** Sizes sort as numbers. */
function compareKeys(a: readonly string[], b: readonly string[]): number {
  for (const [index, first] of a.entries()) {
    const second = required(b[index], "a sort key");
    const order = /^\d+ \d+$/.test(`${first} ${second}`) ? Number(first) - Number(second) : compareText(first, second);
    if (order !== 0) return order;
  }
  return 0;
}

/** An attribute of an action, or one of the made-up ones that tell of it or its package. */
export function attributeText(name: string, id: Fmri, action: Action | undefined): string {
  const ofAction = action && (OF_ACTION.get(name)?.(action) ?? formatValues(action.all(name)));
  return OF_PACKAGE.get(name)?.(id) ?? ofAction ?? "";
}

export function checkAttributes(names: readonly string[], others: readonly string[] = []): void {
  const isMadeUp = (name: string): boolean => /^(action|search)\./.test(name);
  const unknown = names.find((name) => isMadeUp(name) && !OF_ACTION.has(name) && !others.includes(name));
  if (unknown !== undefined) throw usageError(`there is no attribute ${unknown}`);
}

export function isAboutPackage(name: string): boolean {
  return OF_PACKAGE.has(name);
}
