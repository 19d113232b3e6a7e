// Runs apt in an update, for an upgrade or for the user's own command.
import { readdirSync } from "node:fs";
import { basename } from "node:path";
import { GharialError, unlessMissing } from "../../../base/errors.js";
import { matchAllGroups, type NonEmpty } from "../../../base/parse.js";
import { type RunOptions, ToolError } from "../../../base/run.js";
import { KiB } from "../../../base/size.js";
import { Tree } from "../../../base/tree.js";
import { DPKG_STATUS } from "../../../be/packages.js";
import { parseStanzas } from "../../../transfer/deb/control.js";
import {
  type AptOptions,
  type AptProgress,
  KEEP_EDITED_CONFFILES,
  refreshLists,
  runAptCommand,
  UNATTENDED,
  upgradePackages,
} from "../../../transfer/deb/upgrade.js";
import type { Workspace } from "../../workspace.js";
import type { CommandOptions, Forecast, UpgradeOptions } from "../manager.js";

export const APT_LISTS = "/var/lib/apt/lists";

/** A fleet's machine has dpkg's database only to answer questions. */
const OWNED_BY_PKG = "/etc/apt/apt.conf.d/00owned-by-pkg";

const ALLOW_NEW_NAMES = "--allow-releaseinfo-change";

const APT_COMMANDS = ["apt", "apt-get"];

export function isInCharge(system: Tree): boolean {
  return system.exists("/usr/bin/apt-get") && !system.exists(OWNED_BY_PKG);
}

export async function upgrade(workspace: Workspace, options: UpgradeOptions): Promise<void> {
  await refresh(workspace, options);
  await upgradePackages(workspace.run, aptOptions(options)).catch(async (error: unknown) => {
    // The steps after the upgrade itself are the first to read the sources that it has brought.
    const problem = error instanceof ToolError ? await checkSources(workspace, options) : undefined;
    throw problem ?? error;
  });
}

/** The old files stay in a snapshot, so an upgrade needs room for its downloads and for all that they hold. */
export async function forecast(workspace: Workspace, options: UpgradeOptions): Promise<Forecast> {
  await refresh(workspace, options);
  const { run } = workspace;
  const { stdout } = await run("apt-get", ["dist-upgrade", "--simulate"], toolOptions(options));
  const arriving = matchAllGroups(stdout, /^Inst (\S+) (\[\S+\] |)\((\S+)/gm, 3).map(([name, old, to]) => ({
    name,
    from: old === "" ? null : old.slice(1, -2),
    to,
  }));
  const leaving = matchAllGroups(stdout, /^Remv (\S+)/gm, 1).map(([name]) => ({ name, from: null, to: null }));
  const pins = arriving.map(({ name, to }) => `${name}=${to}`);
  const shown = pins.length > 0 ? (await run("apt-cache", ["show", "--", ...pins], toolOptions(options))).stdout : "";
  const sizes = new Map(
    parseStanzas(shown).map((one) => [one.Package, Number(one.Size ?? 0) + Number(one["Installed-Size"] ?? 0) * KiB]),
  );
  return { changes: [...arriving, ...leaving], bytes: [...sizes.values()].reduce((sum, size) => sum + size, 0) };
}

/** apt says only in words why it refuses a source. A second try tells the reason apart, in a clone that is thrown away. */
async function refresh({ run, zone }: Workspace, options: UpgradeOptions): Promise<void> {
  try {
    await refreshLists(run, aptOptions(options));
  } catch (cause) {
    if (!(cause instanceof ToolError)) throw cause;
    await refreshLists(run, toolOptions(options), ALLOW_NEW_NAMES, "-o", "Acquire::Retries=0").catch(() => {
      throw cause;
    });
    const flags = zone === undefined ? "" : " --zones";
    throw new GharialError(
      "source-changed",
      "apt refuses a source, most likely since its origin, label or codename has changed",
      {
        cause,
        hint: `If you expected that, accept it and update again: gharial update${flags} -- apt-get update ${ALLOW_NEW_NAMES}`,
      },
    );
  }
}

/** If apt cannot even read its list of sources, no later update could run. So this one must not become the system. */
export async function checkSources(
  { root, run, zone }: Workspace,
  options: UpgradeOptions,
): Promise<GharialError | undefined> {
  if (!isInCharge(new Tree(root))) return undefined;
  const args = ["indextargets", "--no-release-info"];
  const { status, stderr } = await run("apt-get", args, { ...toolOptions(options), accept: "any" });
  if (status === 0) return undefined;
  const where = zone === undefined ? "" : ` in the zone ${zone}`;
  return new GharialError("broken-sources", `after this update, apt could no longer read its sources${where}`, {
    cause: stderr,
    hint:
      "A package may have added a source that you have already. Remove one of the two in the same update: " +
      "gharial update -- sh -c 'apt-get install -y PACKAGE && rm /etc/apt/sources.list.d/FILE'",
  });
}

function aptOptions(options: UpgradeOptions): AptOptions {
  return {
    ...toolOptions(options),
    onLine: (line) => options.emit({ type: "output", line }),
    onProgress: (progress) => options.emit({ type: "progress", ...progress }),
  };
}

function toolOptions({ log, signal, env }: UpgradeOptions): RunOptions {
  return { log, signal, env };
}

/** Whether a source that both systems have lists of now goes by another name. apt refuses that until it is told once. */
export function hasRenamedSource(before: Tree, after: Tree): boolean {
  const identityOf = (system: Tree, name: string): string | undefined =>
    system
      .read(`${APT_LISTS}/${name}`)
      ?.match(/^(Origin|Label|Codename|Suite|NotAutomatic|ButAutomaticUpgrades):.*/gm)
      ?.join();
  const names = unlessMissing(() => readdirSync(after.resolve(APT_LISTS))) ?? [];
  return names
    .filter((name) => name.endsWith("Release") && before.exists(`${APT_LISTS}/${name}`))
    .some((name) => identityOf(before, name) !== identityOf(after, name));
}

/** Only a command that has both our input and our output can ask. Any other gets the answers of a plain update. */
export async function runCommand(
  { root, run }: Workspace,
  [command, ...args]: NonEmpty<string>,
  given: CommandOptions,
  next: (options: CommandOptions) => Promise<unknown>,
): Promise<unknown> {
  const { stdin, stdout, stderr, env, emit } = given;
  const canAsk = stdin === "inherit" && stdout === "inherit";
  const options = canAsk ? given : { ...given, env: { ...UNATTENDED, ...KEEP_EDITED_CONFFILES, ...env } };
  if (APT_COMMANDS.includes(basename(command)) && stdout === undefined && stderr === undefined) {
    const onProgress = (progress: AptProgress): void => emit({ type: "progress", ...progress });
    return runAptCommand(run, command, args, { ...options, onProgress });
  }
  const system = new Tree(root);
  const before = system.read(DPKG_STATUS);
  try {
    return await next(options);
  } catch (cause) {
    if (!(cause instanceof ToolError)) throw cause;
    const known = halfDonePackages(before);
    const names = halfDonePackages(system.read(DPKG_STATUS)).filter((name) => !known.includes(name));
    if (names.length === 0) throw cause;
    throw new GharialError(cause.code, `dpkg could not finish with ${names.join(", ")}`, { cause });
  }
}

/** A command that runs apt or dpkg in its turn gives us no status descriptor, but dpkg's database tells too. */
function halfDonePackages(database: string | undefined): string[] {
  if (database === undefined) return [];
  return parseStanzas(database).flatMap(
    ({ Package, Status }) => (Status?.match(/ half-(configured|installed)$/) && Package) || [],
  );
}
