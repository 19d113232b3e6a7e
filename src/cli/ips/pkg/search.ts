import { uniqueBy } from "../../../ips/collections.js";
import { compareListed } from "../../../ips/formats/fmri.js";
import { rebuildIndex, searchInstalled, searchRemote } from "../../../ips/image/search.js";
import { parseQuery, returnsPackages } from "../../../ips/search/query.js";
import type { SearchHit } from "../../../ips/search/search.js";
import { EXIT_FAILURE } from "../../report.js";
import { usageError } from "../arguments.js";
import { COLUMNS_OPTION, LISTING_OPTIONS, printPicked } from "../listing.js";
import { type Subcommand, statusAfter } from "../program.js";
import { attributeText, checkAttributes, isAboutPackage } from "./contents.js";
import { openImage, recorded } from "./image.js";

const OF_ACTIONS = {
  "search.match_type": "INDEX",
  "action.name": "ACTION",
  "search.match": "VALUE",
  "pkg.shortfmri": "PACKAGE",
};
const OF_PACKAGES = { "pkg.shortfmri": "PACKAGE", "pkg.publisher": "PUBLISHER" };

export const search: Subcommand = {
  summary: "Find actions or packages by a word or a path",
  operands: "QUERY...",
  options: {
    "-l": "Search the installed packages",
    "-r": "Search the publishers' repositories (the default)",
    "-s URI": "Search this repository",
    "-a": "Show actions (the default)",
    "-p": "Show packages",
    "-f": "Also versions that are too old, or that an incorporation rules out",
    "-I": "Match the case of letters",
    ...COLUMNS_OPTION,
    ...LISTING_OPTIONS,
  },
  async run(args, context) {
    const asPackages = args.oneOf("-a", "-p") === "-p";
    const query = parseQuery(args.operands.join(" "), { caseSensitive: args.has("-I"), asPackages });
    const forPackages = returnsPackages(query.expression);
    const headings = forPackages ? OF_PACKAGES : OF_ACTIONS;
    const asksRemote = args.has("-r") || args.has("-s") || !args.has("-l");
    const names = args.has("-o") ? args.list("-o") : Object.keys(headings);
    checkAttributes(names, Object.keys(OF_ACTIONS));
    if (forPackages && !names.every(isAboutPackage))
      throw usageError("a search for packages has only pkg.* attributes");

    const image = openImage(args);
    const local = args.has("-l") ? searchInstalled(image, query) : [];
    const options = { ...context, repositories: args.all("-s"), allVersions: args.has("-f") };
    const remote = asksRemote ? await searchRemote(image, query, options) : { hits: [], failures: [] };
    const hits = [...local, ...remote.hits].sort((a, b) => compareListed(a.id, b.id));
    if (forPackages) hits.sort((a, b) => (a.id.name === b.id.name ? a.id.version.compare(b.id.version) : 0));

    const all = hits.map((hit) =>
      Object.fromEntries(names.map((name) => [name, cell(name, hit, forPackages && !asksRemote)])),
    );
    const rows = uniqueBy(all, (row) => JSON.stringify(row));
    if (rows.length > 0 || args.has("--json")) printPicked(args, rows, names, args.has("-o") ? {} : headings);
    return statusAfter(context, rows.length, remote.failures) || (rows.length === 0 ? EXIT_FAILURE : 0);
  },
};

export const rebuild: Subcommand = {
  summary: "Make the search index anew",
  async run(args, context) {
    const image = openImage(args);
    await recorded(image, context, () => rebuildIndex(image));
    return 0;
  },
};

/** The reference's FMRIs have no publisher here, and it lists none for an installed package. */
function cell(name: string, { id, match }: SearchHit, isInstalled: boolean): string {
  if (name === "search.match_type") return match?.key ?? "";
  if (name === "search.match") return match?.value ?? "";
  const publisher = name === "pkg.publisher" && !isInstalled ? id.publisher : undefined;
  return attributeText(name, { ...id, publisher }, match?.action);
}
