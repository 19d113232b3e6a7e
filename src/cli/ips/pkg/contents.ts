import { compareText, own, unique } from "../../../ips/collections.js";
import { type Action, KEY_ATTRIBUTES } from "../../../ips/formats/action.js";
import { matchesGlob } from "../../../base/glob.js";
import { print } from "../../output.js";
import { EXIT_FAILURE } from "../../report.js";
import { type Arguments, assignment, usageError } from "../arguments.js";
import { printPicked } from "../listing.js";
import { type Handler, statusAfter } from "../program.js";
import { attributeText, checkAttributes } from "./attributes.js";
import { selectManifests } from "./select.js";

export const contents: Handler = async (args, context) => {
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
  if (isRaw && !args.has("--json")) for (const row of rows) print(row["action.raw"] ?? "");
  else if (rows.length > 0 || args.has("--json")) printPicked(args, rows, names);
  if (rows.length === 0 && args.has("-a") && packages.length > 0) complaints.push("no action has such an attribute");
  return statusAfter(context, rows.length, complaints) && EXIT_FAILURE;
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
    const second = b[index] ?? "";
    const order = /^\d+ \d+$/.test(`${first} ${second}`) ? Number(first) - Number(second) : compareText(first, second);
    if (order !== 0) return order;
  }
  return 0;
}
