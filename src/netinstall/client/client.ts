import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { ErrorCode } from "../../base/error-codes.js";
import {
  describeError,
  GharialError,
  hasCode,
  InputErrors,
  InterruptedError,
  unwindErrors,
} from "../../base/errors.js";
import { temporaryFolder } from "../../base/files.js";
import { Logger, type Operation } from "../../base/log.js";
import { required } from "../../base/parse.js";
import { run } from "../../base/run.js";
import { Scope } from "../../base/scope.js";
import { MiB } from "../../base/size.js";
import { type InstallOptions, install } from "../../install/install.js";
import { loadManifest } from "../../manifest/load.js";
import { HOST } from "../../platform/index.js";
import { hasBootMenu } from "../../target/discovery/content.js";
import { discover } from "../../target/discovery/discover.js";
import type { DiscoveredDisk } from "../../target/discovery/model.js";
import { zoneInstaller } from "../../zone/with-host.js";
import { type Facts, isScript } from "../facts.js";
import type { Application, Assignment, Report } from "../protocol.js";
import { type Connection, Reporter } from "./connection.js";

/** What a Debian archive, a repository or a web server that has gone away causes. */
const TRANSIENT: readonly ErrorCode[] = ["mirror-unreachable", "download-failed", "fetch-failed", "unreachable"];
const MOST_TRIES = 60;
const PAUSE_MS = 10_000;

export interface ClientOptions extends InstallOptions, Application, Pick<Report, "cards"> {
  readonly server: Connection;
}

/** Installs what the server has for this machine. Returns whether the manifest asks for a reboot. */
export async function installFromServer({ server, facts, token, cards, ...options }: ClientOptions): Promise<boolean> {
  const { log = new Logger(), signal } = options;
  if (token !== undefined) log.conceal(token);
  await using scope = new Scope();
  const ask = async (asker: Facts): Promise<Assignment> =>
    (await server.postUntilAnswered("/manifest", { facts: asker, token }, { log, signal })) as unknown as Assignment;
  const unpack = async ({ manifest, profiles }: Assignment): Promise<{ manifest?: string; profiles: string[] }> => {
    const folder = scope.use(temporaryFolder()).path;
    const save = (prefix: string, { name, content }: Assignment["profiles"][number]): string => {
      const file = join(folder, `${prefix}-${name.replaceAll("/", "_")}`);
      writeFileSync(file, content, { encoding: "base64", mode: 0o700 });
      return file;
    };
    let file = manifest && save("manifest", manifest);
    if (file && isScript(readFileSync(file))) {
      const { disks } = await discover({ devices: options.disks, deep: false, log, signal });
      file = await derive(file, folder, { facts, disks }, { log, signal });
    }
    return { manifest: file, profiles: profiles.map((profile) => save("profile", profile)) };
  };

  const assignment = await ask(facts);
  if (!assignment.manifest) {
    throw new GharialError("no-manifest", `no manifest matches this machine (${facts.mac}), so no disk is touched`, {
      hint: `On the server, \`installadm match -e ${facts.mac}\` says why.`,
    });
  }
  const reporter = scope.use(new Reporter(server, { mac: facts.mac, cards, ticket: assignment.ticket }));
  log.addHandler(reporter);
  scope.defer(() => log.removeHandler(reporter));
  try {
    if (assignment.wasUnderWay && (await hasSystem(options.disks, { log, signal }))) {
      log.warning("the last install was finished without a word to the server, so the system is kept");
      await reporter.conclude("installed", "Found installed", { log, signal });
      return true;
    }
    log.info(`installing the manifest ${assignment.manifest.name}`);
    const { manifest: file, profiles } = await unpack(assignment);
    const manifest = required(file, "the assigned manifest");
    const { reboot = false } = (await loadManifest(manifest, { profiles })).manifest;
    const zones = zoneInstaller(async (zonename) => unpack(await ask({ ...facts, zonename })));
    await installWithRetries(manifest, { ...options, log, profiles, zones, restartsAfterwards: true });
    // Were it to restart before the server knows, it would be installed again.
    await reporter.conclude("installed", "Installed", { log, signal });
    return reboot;
  } catch (thrown) {
    const [error] = unwindErrors(thrown);
    if (!(error instanceof InterruptedError))
      await reporter.conclude("failed", log.redact(describeError(error)), { log, signal });
    throw thrown;
  }
}

async function hasSystem(devices: readonly string[] | undefined, operation: Operation): Promise<boolean> {
  const { disks } = await discover({ ...operation, devices, deep: false });
  return (await Promise.all(disks.map((disk) => hasBootMenu(disk, operation)))).includes(true);
}

/** Goes on from the last good step, and so formats nothing again. */
async function installWithRetries(manifest: string, options: InstallOptions): Promise<void> {
  for (let tries = 1; ; tries++) {
    try {
      await install(manifest, { ...options, resume: tries > 1 });
      return;
    } catch (error) {
      if (tries === MOST_TRIES || !isTransient(unwindErrors(error)[0])) throw error;
      options.log?.warning(`${describeError(error)}\nThe install goes on in ${PAUSE_MS / 1000} seconds.`);
      await sleep(PAUSE_MS);
      options.signal?.throwIfAborted();
    }
  }
}

function isTransient(error: unknown): boolean {
  if (error instanceof InputErrors) return error.problems.every(isTransient);
  return hasCode(error, ...TRANSIENT) || (error instanceof Error && isTransient(error.cause));
}

/** Runs a derived manifest, and returns the file that it made: `$AIM_MANIFEST`, or else what it printed. */
export async function derive(
  script: string,
  folder: string,
  { facts, disks: all }: { readonly facts: Facts; readonly disks: readonly DiscoveredDisk[] },
  operation: Operation,
): Promise<string> {
  const file = join(folder, "derived");
  // The live system itself runs from one of these, and scripts count on the first being the machine's own.
  const disks = all.filter(({ kind, bootMedium }) => kind !== "loop" && !bootMedium);
  const env = {
    AIM_MANIFEST: file,
    SI_ARCH: facts.cpu,
    SI_CPU: facts.cpu,
    SI_KARCH: facts.arch,
    SI_NATISA: HOST.solaris.isa,
    SI_PLATFORM: facts.platform,
    SI_MODEL: facts.platform,
    SI_MEMSIZE: facts.mem,
    SI_MAC: facts.mac,
    SI_HOSTNAME: facts.hostname,
    SI_HOSTADDRESS: facts.ipv4,
    SI_NETWORK: facts.network,
    SI_NUMDISKS: String(disks.length),
    ...Object.fromEntries(
      disks.flatMap(({ path, size }, index): [string, string][] => [
        [`SI_DISKNAME_${index + 1}`, basename(path)],
        [`SI_DISKSIZE_${index + 1}`, String(Math.floor(size / MiB))],
      ]),
    ),
  };
  const { stdout } = await run(script, [], { ...operation, env, cwd: folder, truePipes: true });
  if (existsSync(file)) return file;
  if (stdout.trim() === "")
    throw new GharialError("no-manifest", "the script made no manifest, so nothing is installed");
  writeFileSync(file, stdout, { mode: 0o600 });
  return file;
}
