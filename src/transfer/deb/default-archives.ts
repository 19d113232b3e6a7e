import { join } from "node:path";
import { describeError, GharialError } from "../../base/errors.js";
import { readIfPresent, temporaryFolder } from "../../base/files.js";
import { isRoot } from "../../base/host.js";
import type { Operation } from "../../base/log.js";
import { matchAllGroups } from "../../base/parse.js";
import { run, ToolError } from "../../base/run.js";
import { HOST_SUITES } from "../../platform/index.js";

export interface DebianArchives {
  readonly main: string;
  readonly security: string | undefined;
}

/** An archive and one suite of it. */
type Entry = readonly [uri: string, suite: string];

const DEBIAN_SUITE = new RegExp(`^(${HOST_SUITES.join("|")}|(old)*stable|testing)(-updates|-security)?$`);
/** Makes apt read only its configuration, which is quick and works before any `apt-get update`. */
const FROM_CONFIGURATION = ["--no-release-info", "-oDir::State::lists=/dev/null", "-oDir::State::status=/dev/null"];

/** The host's Debian archives, or else those that mmdebstrap would use. */
export async function defaultArchives(suite: string, operation: Operation): Promise<DebianArchives> {
  const host = await hostArchives(operation);
  // A site with an archive of its own may have no way to the public security archive, so none is added.
  if (host.main !== undefined) return { main: host.main, security: host.security };
  const fallback = chooseArchives(await bootstrapEntries(suite, operation));
  if (fallback.main !== undefined) return { main: fallback.main, security: host.security ?? fallback.security };
  throw new GharialError("no-mirror", "cannot tell which Debian mirror to use", {
    hint: "Name one with `mirror:` in the manifest's deb entry.",
  });
}

async function hostArchives(operation: Operation): Promise<Partial<DebianArchives>> {
  try {
    const { main, security } = chooseArchives(await indexTargets(FROM_CONFIGURATION, operation));
    return { main: main ?? (await indexTargets(["Origin: Debian", "Label: Debian"], operation))[0]?.[0], security };
  } catch (error) {
    if (!(error instanceof ToolError)) throw error;
    operation.log?.warning(`this machine's apt sources are not used: ${describeError(error)}`);
    return {};
  }
}

/** Other vendors name their suites after Debian's too, but only Debian has `-updates` and `-security`. */
function chooseArchives(entries: readonly Entry[]): Partial<DebianArchives> {
  const withSuffix = (suffix: string): string | undefined =>
    entries.find(([, suite]) => DEBIAN_SUITE.test(suite) && suite.endsWith(suffix))?.[0];
  return { main: withSuffix("-updates"), security: withSuffix("-security") };
}

async function indexTargets(filters: readonly string[], operation: Operation): Promise<Entry[]> {
  const args = ["indextargets", "--format", "$(REPO_URI) $(RELEASE)", ...filters, "Identifier: Packages"];
  const env = { APT_CONFIG: process.env.APT_CONFIG };
  const { stdout } = await run("apt-get", args, { ...operation, env });
  return matchAllGroups(stdout, /^(\S+) (\S*)/gm, 2).flatMap(([listed, suite]): Entry[] => {
    const uri = firstOfMirrorList(listed);
    return uri?.match(/^(https?|file):/) ? [[uri.replace(/\/$/, ""), suite]] : [];
  });
}

/** Debian's cloud images keep their archive's address in a list of its own. */
function firstOfMirrorList(uri: string): string | undefined {
  const list = /^mirror\+file:(.*?)\/?$/.exec(uri)?.[1];
  return list === undefined ? uri : readIfPresent(list)?.match(/^\w+:\S+/m)?.[0];
}

/** Stops mmdebstrap as soon as it has written its sources, before it fetches anything. */
async function bootstrapEntries(suite: string, operation: Operation): Promise<Entry[]> {
  using folder = temporaryFolder();
  const args = [
    `--mode=${isRoot() ? "root" : "chrootless"}`,
    '--setup-hook=cat "$1"/etc/apt/sources.list >"$1"/../sources; exit 1',
    suite,
    join(folder.path, "root"),
  ];
  await run("mmdebstrap", args, { signal: operation.signal, accept: "any" });
  const lines = matchAllGroups(readIfPresent(join(folder.path, "sources")), /^deb (?:\[.*\] )?(\S+) (\S+)/gm, 2);
  return lines.map(([uri, name]) => [uri, name]);
}
