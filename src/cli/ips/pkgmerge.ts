import { temporaryFolder } from "../../base/files.js";
import { groupBy } from "../../ips/collections.js";
import { formatFmri } from "../../ips/formats/fmri.js";
import { type Combination, combinationsOf, formatCombination, fullTagName } from "../../ips/formats/tags.js";
import { openDestination } from "../../ips/publish/destination.js";
import { type MergeSource, planMerges, publishMerges } from "../../ips/publish/merge.js";
import { openSource } from "../../ips/transport/location.js";
import { print } from "../output.js";
import { showProgress } from "../progress.js";
import { assignment, usageError } from "./arguments.js";
import { program } from "./program.js";
import { CLIENT_CERTIFICATE, connectionIn } from "./repository-options.js";

interface NamedSource {
  readonly location: string;
  readonly variants: Combination;
}

export const main = program({
  summary:
    "Merges builds for different variants into one package each. A pattern that starts with ! leaves packages out.",
  operands: "[PATTERN...]",
  options: {
    "-s VARIANT=VALUE,SOURCE": "A repository or archive, after the variants that it was built for",
    "-d REPOSITORY": "Where to publish",
    "-p PUBLISHER": "Merge only this publisher's packages",
    "-n": "Show what would be merged, and publish nothing",
    ...CLIENT_CERTIFICATE,
  },
  async run(args, context) {
    const named = args.all("-s").map(parseSource);
    checkCoverage(named);
    const location = args.get("-d");
    if (location === undefined) throw usageError("name a repository to publish to with -d");
    const connection = connectionIn(args, context);
    const destination = await openDestination(location, connection);
    const sources: MergeSource[] = [];
    for (const one of named)
      sources.push({ variants: one.variants, source: await openSource(one.location, connection) });

    using scratch = temporaryFolder();
    const options = { ...context, publishers: args.all("-p"), patterns: args.operands, cache: scratch.path };
    const planned = await planMerges(sources, options);
    if (!args.has("-n")) {
      using _progress = showProgress(context);
      await publishMerges(planned, destination, context);
    }
    for (const { id } of planned) print(`${args.has("-n") ? "Would merge" : "Merged"} ${formatFmri(id)}`);
    return 0;
  },
});

function parseSource(text: string): NamedSource {
  const fields = text.split(",");
  const location = fields.pop();
  if (!location || fields.length === 0) throw usageError(`-s takes VARIANT=VALUE,SOURCE and not "${text}"`);
  const variants = fields.map(assignment).map(([name, value]) => [fullTagName("variant", name), value] as const);
  return { location, variants: new Map(variants) };
}

/** There must be exactly one source for each combination of the values. */
function checkCoverage(sources: readonly NamedSource[]): void {
  if (sources.length === 0) throw usageError("name at least one source with -s");
  const values = new Map<string, string[]>();
  for (const [name, value] of sources.flatMap(({ variants }) => [...variants]))
    values.set(name, [...new Set(values.get(name)).add(value)]);
  for (const { location, variants } of sources) {
    const missing = [...values.keys()].find((name) => !variants.has(name));
    if (missing !== undefined) throw usageError(`the source ${location} has no value for ${missing}`);
  }
  const byCombination = groupBy(sources, ({ variants }) => formatCombination(variants));
  for (const combination of combinationsOf(values).map(formatCombination)) {
    const count = byCombination.get(combination)?.length ?? 0;
    if (count !== 1) throw usageError(`${count === 0 ? "no" : "more than one"} source is for ${combination}`);
  }
}
