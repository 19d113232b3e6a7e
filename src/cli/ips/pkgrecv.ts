import { existsSync } from "node:fs";
import { temporaryFolder } from "../../base/files.js";
import { formatSize } from "../../base/size.js";
import { groupBy } from "../../ips/collections.js";
import type { CatalogPackage } from "../../ips/formats/catalog.js";
import { compareListed, displayFmri, formatFmri } from "../../ips/formats/fmri.js";
import { newestOfEach } from "../../ips/formats/pattern.js";
import { totalSize } from "../../ips/formats/payloads.js";
import { openDestination } from "../../ips/publish/destination.js";
import { chooseToReceive, MATCHES, Receiver } from "../../ips/publish/receive.js";
import { readTransforms } from "../../ips/publish/transform.js";
import { archiveExists } from "../../ips/repository/archive.js";
import { removePackages } from "../../ips/repository/maintain.js";
import { Repository } from "../../ips/repository/repository.js";
import { localPath, openSource } from "../../ips/transport/location.js";
import { choosePublishers, fetchPackages } from "../../ips/transport/remote-catalog.js";
import type { Source } from "../../ips/transport/source.js";
import type { CommandContext } from "../command.js";
import { print, printJson } from "../output.js";
import { showProgress } from "../progress.js";
import { type Arguments, usageError } from "./arguments.js";
import { program } from "./program.js";
import { CLIENT_CERTIFICATE, connectionIn, repositoryIn } from "./repository-options.js";

export const main = program({
  summary: "Copies packages from a repository or an archive.",
  operands: "[PATTERN...]",
  options: {
    "-s SOURCE": "A path or a URL; by default PKG_SRC",
    "-d DESTINATION": "A repository that exists; by default PKG_DEST",
    "-a": "The destination is a new p5p archive",
    "--raw": "The destination is a folder, for manifests and plain payloads",
    "-k": "With --raw, leave the payloads compressed",
    "--clone": "Make the destination's publishers the same as the source's, removing what that lacks",
    "-p PUBLISHER": "Only this publisher of the source",
    "--newest": "Only list the newest version of each package",
    "--json": "With --newest, print JSON",
    "-m MATCH": "all-timestamps (the default), all-versions or latest",
    "-r": "Also copy what the packages depend on",
    "-c DIR": "Keep downloads here, so that an interrupted copy can resume",
    "--mog-file FILE": "Change each manifest by these pkgmogrify transforms; - is standard input",
    "-n": "Show what would be copied, and copy nothing",
    "-v": "List each package",
    ...CLIENT_CERTIFICATE,
    "--dkey FILE": "The key of a client certificate for the destination",
    "--dcert FILE": "That certificate",
  },
  run: receive,
});

async function receive(args: Arguments, context: CommandContext): Promise<number> {
  const mode = args.oneOf("-a", "--raw", "--clone", "--newest");
  args.oneOf("--clone", "--mog-file");
  if (args.has("--json") && mode !== "--newest") throw usageError("--json goes with --newest");
  const takesPatterns = mode !== "--clone" && mode !== "--newest";
  if (takesPatterns !== args.operands.length > 0)
    throw usageError(takesPatterns ? "PATTERN is missing" : `${mode} takes no pattern`);
  const match = MATCHES.find((known) => known === (args.get("-m") ?? MATCHES[0]));
  if (!match) throw usageError(`-m takes one of: ${MATCHES.join(", ")}`);
  const transforms = args.all("--mog-file").flatMap((file) => readTransforms(file === "-" ? "/dev/stdin" : file));

  const source = await openSource(repositoryIn(args, "-s", "PKG_SRC"), connectionIn(args, context));
  const offered = await fetchPackages(source, args.all("-p"));
  if (mode === "--newest") {
    const rows = newestOfEach(offered)
      .sort(compareListed)
      .map((id) => ({ fmri: displayFmri(id) }));
    if (args.has("--json")) printJson(rows);
    else for (const { fmri } of rows) print(fmri);
    return 0;
  }
  const chosen = chooseToReceive(offered, args.operands, { match, recursive: args.has("-r") });
  const location = repositoryIn(args, "-d", "PKG_DEST");
  using scratch = temporaryFolder();
  const receiver = new Receiver(source, {
    ...context,
    cache: args.get("-c") ?? scratch.path,
    transforms,
    onPrint: print,
  });

  if (mode === "-a" || mode === "--raw") {
    const path = onThisMachine(location, mode);
    if (mode === "-a" && existsSync(path)) throw archiveExists(path);
    if (await announce(args, chosen, receiver))
      await (mode === "-a" ? receiver.toArchive(chosen, path) : receiver.toFolders(chosen, path, args.has("-k")));
    return 0;
  }
  const connection = connectionIn(args, context, "--d");
  const destination = await openDestination(location, connection);
  const present = await fetchPackages(await openSource(location, connection));
  const stale = mode === "--clone" ? await staleIn(present, offered, source, args) : [];
  const have = new Set(present.filter((id) => !stale.includes(id)).map(formatFmri));
  const missing: CatalogPackage[] = [];
  for (const id of chosen) if (!have.has(formatFmri(await receiver.nameAtDestination(id)))) missing.push(id);
  if (stale.length > 0) print(`Packages to remove: ${stale.length}`);
  if (!(await announce(args, missing, receiver))) return 0;
  for (const [publisher, ids] of groupBy(stale, (id) => id.publisher)) {
    await removePackages(Repository.open(onThisMachine(location, "--clone")), publisher, ids, context);
  }
  using _progress = showProgress(context);
  await receiver.toRepository(missing, destination);
  return 0;
}

/** What a clone has of the source's publishers that the source lacks, or has with another manifest. */
async function staleIn(
  present: readonly CatalogPackage[],
  offered: readonly CatalogPackage[],
  source: Source,
  args: Arguments,
): Promise<CatalogPackage[]> {
  const publishers = (await choosePublishers(source, args.all("-p"))).map(({ name }) => name);
  const hashes = new Map(offered.map((id) => [formatFmri(id), id.entry.hash]));
  return present.filter((id) => publishers.includes(id.publisher) && hashes.get(formatFmri(id)) !== id.entry.hash);
}

/** Returns whether to go on. */
async function announce(args: Arguments, packages: readonly CatalogPackage[], receiver: Receiver): Promise<boolean> {
  print(`Packages to copy: ${packages.length}`);
  for (const id of args.has("-v") ? packages : []) {
    const { actions } = await receiver.read(id);
    const files = actions.filter(({ payload }) => payload !== undefined).length;
    print(`  ${formatFmri(id)}: ${files} files, ${formatSize(totalSize(actions, "pkg.csize"))}`);
  }
  return !args.has("-n");
}

function onThisMachine(location: string, option: string): string {
  const path = localPath(location);
  if (path === undefined) throw usageError(`with ${option}, the destination must be on this machine`);
  return path;
}
