import { formatTable } from "../../base/display.js";
import { GharialError } from "../../base/errors.js";
import { temporaryFolder } from "../../base/files.js";
import { type Comparison, resurface, type Verdict } from "../../ips/publish/resurface.js";
import { Repository } from "../../ips/repository/repository.js";
import { localPath, openSource } from "../../ips/transport/location.js";
import { choosePublishers } from "../../ips/transport/remote-catalog.js";
import type { Source } from "../../ips/transport/source.js";
import type { CommandContext } from "../command.js";
import { print } from "../output.js";
import { usageError } from "./arguments.js";
import { program } from "./program.js";
import { CLIENT_CERTIFICATE, connectionIn, repositoryIn } from "./repository-options.js";

const LABELS: Readonly<Record<Verdict, string>> = {
  new: "Not in the reference",
  identical: "At the reference's version already",
  older: "Older than the reference's",
  held: "Kept by -c",
  changed: "Changed",
  "dependency-changed": "Depending on a changed package",
  unchanged: "Unchanged",
};

export const main = program({
  summary: "Gives the packages of a new build that have not changed their versions from an earlier build.",
  options: {
    "-s REPOSITORY": "The path of the new build, which is changed for good; by default PKG_REPO",
    "-r REPOSITORY": "The earlier build, which is the reference",
    "-p PUBLISHER": "Work only on this publisher's packages",
    "-c PATTERN": "Take these packages for changed in any case",
    "-i NAME": "A set action of this name may differ",
    "-u": "Take ELF files for the same if only their signatures differ",
    "-n": "Show what would be done, and change nothing",
    ...CLIENT_CERTIFICATE,
  },
  async run(args, context) {
    const path = localPath(repositoryIn(args));
    const location = args.get("-r");
    if (location === undefined) throw usageError("name the reference repository with -r");
    if (path === undefined) throw new GharialError("not-local", "the repository to change must be on this machine");
    const repository = Repository.open(path);
    const reference = await openSource(location, connectionIn(args, context));
    using scratch = temporaryFolder();
    const rules = { changed: args.all("-c"), ignored: args.all("-i"), unsigned: args.has("-u") };
    const options = { ...context, ...rules, dryRun: args.has("-n"), cache: scratch.path };
    for (const publisher of await sharedPublishers(repository, reference, args.all("-p"), context))
      report(publisher, await resurface(repository, reference, publisher, options), options.dryRun);
    return 0;
  },
});

async function sharedPublishers(
  repository: Repository,
  reference: Source,
  named: readonly string[],
  { log }: CommandContext,
): Promise<string[]> {
  const wantsAll = named.length === 0 || named.includes("*");
  const wanted = wantsAll ? repository.publishers() : named;
  const offered = (await choosePublishers(reference)).map(({ name }) => name);
  const shared = wanted.filter((name) => offered.includes(name) && repository.hasPublisher(name));
  for (const name of wanted.filter((one) => !shared.includes(one))) {
    const message = `the publisher ${name} is not in both repositories`;
    if (!wantsAll) throw new GharialError("unknown-publisher", message);
    log.warning(message);
  }
  if (shared.length === 0) throw new GharialError("unknown-publisher", "the repositories have no publisher in common");
  return shared;
}

function report(publisher: string, comparisons: readonly Comparison[], dryRun: boolean): void {
  const rows = Object.entries(LABELS).flatMap(([verdict, label]) => {
    const count = comparisons.filter((one) => one.verdict === verdict).length;
    return count > 0 ? [[`  ${label}`, String(count)]] : [];
  });
  print([`Packages of ${publisher}:`, ...formatTable(rows)].join("\n"));
  const verb = dryRun ? "Would replace" : "Replaced";
  for (const { id, reference, verdict } of comparisons) {
    if (reference && verdict === "unchanged")
      print(`${verb} ${id.name}@${id.version.display} by ${reference.version.display}`);
  }
}
