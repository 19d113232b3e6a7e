import { join } from "node:path";
import { makeFolders, temporaryFolder, writeFileAtomic } from "../../base/files.js";
import { sha256 } from "../../base/hash.js";
import { isRoot } from "../../base/host.js";
import type { Operation } from "../../base/log.js";
import { type RunOptions, type RunResult, run } from "../../base/run.js";
import { Tree } from "../../base/tree.js";
import type { Architecture } from "../../platform/model.js";
import type { AptSources } from "./sources.js";

/** How the host reaches the network holds for us too. Its hooks, pins and sources do not. */
const INHERITED_SETTING = /^Acquire::(https?::|Check-Valid-Until|Check-Date|ForceIPv)/i;
const PROXY_VARIABLES = ["http_proxy", "https_proxy", "no_proxy"];
const PRIVATE = { mode: 0o600, sync: false };

/** Each run has its secrets in a new folder, but apt names its lists after the path. So apt runs in that folder. */
const LOGIN_FOLDER = "/proc/self/cwd";

/** apt starts helpers of its own. In a process namespace they end with it, even if it is killed. */
const OWN_PROCESSES = ["unshare", "--pid", "--fork", "--kill-child", "--"];

/** The host's apt programs, aimed at a folder in the cache in which nothing is installed. */
export class HostApt {
  private constructor(
    /** One for each set of sources. It keeps the package lists from run to run. */
    readonly folder: string,
    readonly architecture: Architecture,
    private readonly sources: AptSources,
    private readonly inherited: readonly string[],
  ) {}

  static async create(
    sources: AptSources,
    architecture: Architecture,
    cache: string,
    operation: Operation,
  ): Promise<HostApt> {
    const folder = join(cache, "apt", sha256(JSON.stringify([...sources.filesUnder("", LOGIN_FOLDER)])).slice(0, 16));
    for (const part of ["lists/partial", "archives/partial", "etc/apt/apt.conf.d", "etc/apt/preferences.d"]) {
      makeFolders(join(folder, part));
    }
    const tree = new Tree(folder);
    for (const [path, content] of sources.filesUnder(folder, LOGIN_FOLDER)) {
      // apt rebuilds its binary cache when a file's time changes.
      if (tree.read(path) !== content.toString()) tree.write(path, content);
    }
    const { stdout } = await run("apt-config", ["dump", "--no-empty"], {
      signal: operation.signal,
      env: { APT_CONFIG: process.env.APT_CONFIG },
    });
    const inherited = stdout.split("\n").filter((line) => INHERITED_SETTING.test(line));
    return new HostApt(folder, architecture, sources, inherited);
  }

  async run(command: string, args: readonly string[], options: RunOptions = {}): Promise<RunResult> {
    // These files can hold passwords, so they stay out of the cache.
    using secrets = temporaryFolder();
    const configuration = join(secrets.path, "apt.conf");
    const logins = join(secrets.path, "auth.conf");
    const { authConf, files } = this.sources.secrets("installer");
    writeFileAtomic(logins, authConf, PRIVATE);
    writeFileAtomic(configuration, this.#configuration(logins), PRIVATE);
    for (const [name, content] of files) writeFileAtomic(join(secrets.path, name), content, PRIVATE);
    const proxies = Object.fromEntries(PROXY_VARIABLES.map((name) => [name, process.env[name]]));
    const env = { ...proxies, APT_CONFIG: configuration };
    return await run(command, args, { ...options, env, cwd: secrets.path, wrapper: isRoot() ? OWN_PROCESSES : [] });
  }

  #configuration(logins: string): string {
    const settings = {
      Dir: this.folder,
      "Dir::State": this.folder,
      "Dir::State::status": "/dev/null",
      "Dir::Cache": this.folder,
      "Dir::Cache::srcpkgcache": "",
      "Dir::Etc::netrc": logins,
      "Dir::Etc::netrcparts": "/etc/apt/auth.conf.d",
      "Dir::Bin::Methods": "/usr/lib/apt/methods",
      "APT::Architecture": this.architecture.name,
      "APT::Architectures": this.architecture.name,
      // The cache is usually closed to apt's own user.
      "APT::Sandbox::User": "root",
      // Otherwise a name with a dot in it is tried as a regular expression.
      "APT::Cmd::Pattern-Only": "true",
      "Acquire::Languages": "none",
      "Acquire::PDiffs": "false",
      "Acquire::ForceHash": "SHA256",
      "Acquire::http::Timeout": "20",
      "Debug::NoLocking": "true",
    };
    const lines = Object.entries(settings).map(([name, value]) => `${name} "${value}";`);
    return [...lines, ...this.inherited, this.sources.proxySettings].join("\n");
  }
}

/** What apt said was wrong, without its progress lines. */
export function complaints({ stderr }: RunResult): string {
  const lines = stderr.split("\n").filter((line) => !line.includes("Some index files failed to download"));
  return [...new Set(lines.map((line) => line.replace(/^[EW]: /, "")))].join("\n");
}
