import { describeError, hasCode } from "../../../base/errors.js";
import { parseAction } from "../../../ips/formats/action.js";
import { type CatalogPackage, stateOf } from "../../../ips/formats/catalog.js";
import { compareListed, displayFmri } from "../../../ips/formats/fmri.js";
import { attributeValues } from "../../../ips/formats/manifest.js";
import { type Selection, selectPackages } from "../../../ips/formats/pattern.js";
import type { Image } from "../../../ips/image/image.js";
import { Known } from "../../../ips/image/known.js";
import { isFrozen, isInstalled, type ListScope, listKnown } from "../../../ips/image/list.js";
import { refreshImage } from "../../../ips/image/refresh.js";
import type { CommandContext } from "../../command.js";
import { type Arguments, usageError } from "../arguments.js";
import { type Column, LISTING_OPTIONS, ORIGIN_OPTION, printListing, QUIET_OPTION } from "../listing.js";
import { type Subcommand, statusAfter, statusFor } from "../program.js";
import { openImage } from "./image.js";

interface Row {
  readonly fmri: string;
  readonly publisher: string;
  readonly name: string;
  readonly version: string;
  readonly installed: boolean;
  readonly frozen: boolean;
  readonly state: string | null;
  readonly summary?: string | undefined;
}

const NOTHING: Readonly<Record<ListScope | "installed", string>> = {
  installed: "that is installed",
  upgradable: "that has a newer version",
  available: "that can be installed",
  newest: "that is known",
  preferred: "that is known",
  all: "that is known",
};

export const list: Subcommand = {
  summary: "List packages",
  operands: "[PATTERN...]",
  options: {
    "-a": "Also the newest version of each that could be installed",
    "-f": "With -a, every version",
    "-n": "The newest version of each, installed or not",
    "-u": "Only those that have a newer version",
    "-s": "Show summaries",
    "-v": "Show full FMRIs",
    "--no-refresh": "Use the catalogs as they are",
    ...ORIGIN_OPTION,
    ...QUIET_OPTION,
    ...LISTING_OPTIONS,
  },
  async run(args, context) {
    const scope = scopeOf(args);
    args.oneOf("-s", "-v");
    const image = openImage(args);
    const { matched, unmatched } = scope
      ? await selectKnown(image, scope, args, context)
      : selectPackages(image.packages, args.operands);
    const where = NOTHING[scope ?? "installed"];
    const complaints = unmatched.map((pattern) => `"${pattern}" matches no package ${where}`);
    if (matched.length === 0 && complaints.length === 0) complaints.push(`there is no package ${where}`);
    if (args.has("-q")) return statusFor(matched.length, complaints.length);

    const withSummary = args.has("-s") || args.has("--json");
    const rows = matched.sort(compareListed).map((id) => toRow(image, id, withSummary));
    if (rows.length > 0 || args.has("--json")) printListing(args, rows, columnsFor(args, image));
    return statusAfter(context, rows.length, complaints);
  },
};

function scopeOf(args: Arguments): ListScope | undefined {
  args.oneOf("-a", "-n");
  args.oneOf("-a", "-u");
  if (args.has("-f") && !args.has("-a") && !args.has("-g")) throw usageError("-f needs -a");
  if (args.has("-u")) return "upgradable";
  if (args.has("-n")) return "newest";
  if (args.has("-f")) return "all";
  return args.has("-a") || args.has("-g") ? "available" : undefined;
}

/** Catalogs are refreshed if that can be done. An image that is locked, or another user's, is listed as it is. */
async function selectKnown(
  image: Image,
  scope: ListScope,
  args: Arguments,
  context: CommandContext,
): Promise<Selection<CatalogPackage>> {
  const origins = args.all("-g");
  try {
    if (!args.has("--no-refresh") && origins.length === 0) await refreshImage(image, context);
  } catch (error) {
    if (hasCode(error, "refresh-failed")) context.log.warning(describeError(error));
    else if (!hasCode(error, "image-locked", "read-only-image")) throw error;
  }
  const known = await Known.open(image, { ...context, origins, onlyOrigins: origins.length > 0 });
  const selection = listKnown(image, known, scope, args.operands);
  const isOffered = ({ name }: CatalogPackage): boolean => origins.length === 0 || known.versions(name).length > 0;
  return { ...selection, matched: selection.matched.filter(isOffered) };
}

function toRow(image: Image, id: CatalogPackage, withSummary: boolean): Row {
  const { publisher, name, version, entry } = id;
  const attributes = withSummary ? entry.summary.map(parseAction) : [];
  return {
    fmri: displayFmri(id),
    publisher,
    name,
    version: version.short,
    installed: isInstalled(image, id),
    frozen: isFrozen(image, id),
    state: stateOf(entry) ?? null,
    summary: attributeValues(attributes, "pkg.summary")[0] ?? attributeValues(attributes, "description")[0],
  };
}

function columnsFor(args: Arguments, image: Image): Column<Row>[] {
  const preferred = image.preferredPublisher?.name;
  const name = (row: Row): string => (row.publisher === preferred ? row.name : `${row.name} (${row.publisher})`);
  const flags: Column<Row> = {
    heading: "IFO",
    text: ({ installed, frozen, state }) => `${installed ? "i" : "-"}${frozen ? "f" : "-"}${state?.charAt(0) ?? "-"}`,
  };
  if (args.has("-v")) return [{ heading: "FMRI", text: ({ fmri }) => fmri, width: 76 }, flags];
  const first = { heading: "NAME (PUBLISHER)", text: name };
  if (args.has("-s"))
    return [
      { ...first, width: 55 },
      { heading: "SUMMARY", text: ({ summary }) => summary ?? "" },
    ];
  return [{ ...first, width: 49 }, { heading: "VERSION", text: ({ version }) => version, width: 26 }, flags];
}
