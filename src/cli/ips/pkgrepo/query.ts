import * as z from "zod/mini";
import { isJsonObject, parseJson } from "../../../base/json.js";
import { hasAtLeast } from "../../../base/parse.js";
import { compareText } from "../../../ips/collections.js";
import { parseAction } from "../../../ips/formats/action.js";
import { type CatalogPackage, readAttrs, stateOf } from "../../../ips/formats/catalog.js";
import { compareListed, formatFmri } from "../../../ips/formats/fmri.js";
import { attributeValues, parseManifest } from "../../../ips/formats/manifest.js";
import { selectPackages } from "../../../ips/formats/pattern.js";
import { isoTime } from "../../../ips/formats/time.js";
import { LIMITS } from "../../../ips/limits.js";
import { type RepositoryStatus, repositoryStatus } from "../../../ips/repository/query.js";
import { PkgClient } from "../../../ips/transport/http-source.js";
import { openSource } from "../../../ips/transport/location.js";
import { choosePublishers, fetchAttrsText, fetchPackages } from "../../../ips/transport/remote-catalog.js";
import type { Source } from "../../../ips/transport/source.js";
import type { CommandContext } from "../../command.js";
import { print, printJson } from "../../output.js";
import { type Arguments, type Options, usageError } from "../arguments.js";
import { FORMAT_OPTIONS, formatOf, JSON_OPTION, printListing } from "../listing.js";
import { type Subcommand, statusAfter } from "../program.js";
import { CLIENT_CERTIFICATE, connectionIn, localRepository, PUBLISHERS, sourceIn } from "../repository-options.js";

const EXIT_DIFFERENT = 10;
const STATUS_REPLY = z.object({ repository: z.custom<RepositoryStatus>(isJsonObject) });

interface Summary {
  readonly publisher: string;
  /** `packageCount` as text, for the table and for the programs that read it so. */
  readonly packages: string;
  readonly packageCount: number;
  readonly status: string;
  readonly updated: string;
}

export const QUERY: Options = { ...PUBLISHERS, ...FORMAT_OPTIONS, ...CLIENT_CERTIFICATE };

export const info: Subcommand = {
  summary: "Show the publishers",
  options: QUERY,
  async run(args, context) {
    const rows = await summarize(await sourceIn(args, context), args.all("-p"));
    const keys = ["publisher", "packages", "status", "updated"] as const;
    const columns = keys.map((key) => ({ heading: key.toUpperCase(), text: (row: Summary) => row[key] }));
    printListing(args, rows, columns);
    return 0;
  },
};

export const list: Subcommand = {
  summary: "List packages",
  operands: "[PATTERN...]",
  options: QUERY,
  async run(args, context) {
    const { packages, complaints } = await select(await sourceIn(args, context), args);
    const rows = packages.map((id) => {
      const { release, build, branch = "None", timestamp = "", display } = id.version;
      const names = {
        publisher: id.publisher,
        name: id.name,
        state: stateOf(id.entry) ?? "",
        "pkg.fmri": formatFmri(id),
      };
      const summaries = attributeValues(id.entry.summary.map(parseAction), "pkg.summary");
      const summary = summaries.length > 0 ? [{ value: summaries }] : undefined;
      return {
        ...names,
        "pkg.summary": summary,
        version: String(id.version),
        release,
        "build-release": build,
        branch,
        timestamp,
        display,
      };
    });
    type Row = (typeof rows)[number];
    const details = {
      release: "RELEASE",
      "build-release": "BUILD RELEASE",
      branch: "BRANCH",
      timestamp: "PACKAGING DATE",
      "pkg.fmri": "FMRI",
    };
    const last = Object.entries(formatOf(args) === "tsv" ? details : { display: "VERSION" });
    printListing(args, rows, [
      { heading: "PUBLISHER", text: ({ publisher }) => publisher },
      { heading: "NAME", text: ({ name }) => name, width: 45 },
      { heading: "O", text: ({ state }) => state.charAt(0) },
      ...last.map(([key, heading]) => ({ heading, text: (row: Row) => row[key as keyof typeof details | "display"] })),
    ]);
    return statusAfter(context, rows.length, complaints);
  },
};

export const contents: Subcommand = {
  summary: "Show the actions of packages",
  operands: "[PATTERN...]",
  options: {
    "-m": "Each one whole (the default)",
    "-t TYPE,...": "Only these types",
    ...JSON_OPTION,
    ...PUBLISHERS,
    ...CLIENT_CERTIFICATE,
  },
  async run(args, context) {
    const source = await sourceIn(args, context);
    const { packages, complaints } = await select(source, args);
    const types = args.list("-t");
    const rows: { fmri: string; actions: string[] }[] = [];
    for (const id of packages) {
      const all = parseManifest(String(await source.manifest(id)), formatFmri(id));
      const actions = all.filter(({ type }) => types.length === 0 || types.includes(type)).map(String);
      if (args.has("--json")) rows.push({ fmri: formatFmri(id), actions });
      else for (const action of actions) print(action);
    }
    if (args.has("--json")) printJson(rows);
    return statusAfter(context, packages.length, complaints);
  },
};

export const diff: Subcommand = {
  summary: "Compare the repositories of two -s options; exit 10 if they differ",
  options: {
    "-v": "List each package",
    "-q": "Print nothing",
    "--strict": "Also compare when their catalogs last changed",
    "--json, --parsable": "Print JSON",
    ...PUBLISHERS,
    ...CLIENT_CERTIFICATE,
  },
  async run(args, context) {
    const locations = args.all("-s");
    if (!hasAtLeast(locations, 2) || locations.length > 2) throw usageError("-s must be given twice");
    const read = async (location: string, side: number): Promise<Set<string>> => {
      const [sslKey, sslCert] = ["--key", "--cert"].map((option) => args.all(option)[side] ?? args.get(option));
      const source = await openSource(location, { ...connectionIn(args, context), sslKey, sslCert });
      const times = args.has("--strict") ? await summarize(source, args.all("-p")) : [];
      const packages = (await fetchPackages(source, args.all("-p"))).sort(compareListed).map(formatFmri);
      return new Set([...packages, ...times.map(({ publisher, updated }) => `${publisher} updated ${updated}`)]);
    };
    const [first, second] = await Promise.all([read(locations[0], 0), read(locations[1], 1)]);
    const minus = [...first].filter((line) => !second.has(line));
    const plus = [...second].filter((line) => !first.has(line));
    if (args.has("--parsable")) printJson({ minus, plus });
    else if (args.has("-v"))
      for (const line of [...minus.map((one) => `- ${one}`), ...plus.map((one) => `+ ${one}`)]) print(line);
    else if (!args.has("-q"))
      print(
        `Only in the first: ${minus.length}; only in the second: ${plus.length}; in both: ${first.size - minus.length}`,
      );
    return minus.length + plus.length > 0 ? EXIT_DIFFERENT : 0;
  },
};

export async function statusOf(source: Source, args: Arguments, context: CommandContext): Promise<RepositoryStatus> {
  if (!source.isRemote) return repositoryStatus(localRepository(args));
  const body = await new PkgClient(source.uri, connectionIn(args, context)).bytes("status/0", LIMITS.document);
  return parseJson(String(body), STATUS_REPLY, `the status of ${source.uri}`).repository;
}

async function summarize(source: Source, names: readonly string[]): Promise<Summary[]> {
  const rows: Summary[] = [];
  for (const { name } of await choosePublishers(source, names)) {
    const text = await fetchAttrsText(source, name);
    const attrs = text === "" ? undefined : readAttrs(text);
    const packageCount = attrs?.["package-count"] ?? 0;
    rows.push({
      publisher: name,
      packages: String(packageCount),
      packageCount,
      status: "online",
      updated: attrs ? isoTime(attrs["last-modified"]) : "",
    });
  }
  return rows.sort((a, b) => compareText(a.publisher, b.publisher));
}

async function select(source: Source, args: Arguments): Promise<{ packages: CatalogPackage[]; complaints: string[] }> {
  const { matched, unmatched } = selectPackages(await fetchPackages(source, args.all("-p")), args.operands);
  const packages = matched.sort((a, b) => compareText(a.publisher, b.publisher) || compareListed(a, b));
  return { packages, complaints: unmatched.map((pattern) => `"${pattern}" matches no package of the repository`) };
}
