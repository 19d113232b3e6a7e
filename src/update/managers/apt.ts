import { readdirSync } from "node:fs";
import { GharialError, unlessMissing } from "../../base/errors.js";
import { type RunOptions, runAtOnce, ToolError } from "../../base/run.js";
import { KiB } from "../../base/size.js";
import { Tree } from "../../base/tree.js";
import { debianVersions } from "../../be/packages.js";
import { parseStanzas } from "../../transfer/deb/control.js";
import { type AptOptions, refreshLists, upgradePackages } from "../../transfer/deb/upgrade.js";
import type { Workspace } from "../workspace.js";
import { planDpkgDatabase } from "./dpkg-database.js";
import { dpkgInstalls, dpkgPaths } from "./dpkg-files.js";
import type { Forecast, PackageManager, UpgradeOptions } from "./manager.js";

export const APT_LISTS = "/var/lib/apt/lists";

/** A fleet's machine has dpkg's database only to answer questions. */
const OWNED_BY_PKG = "/etc/apt/apt.conf.d/00owned-by-pkg";

const ALLOW_NEW_NAMES = "--allow-releaseinfo-change";

export const apt: PackageManager = {
  name: "apt",
  versions: debianVersions,
  installs: dpkgInstalls,
  pathsOf: dpkgPaths,
  planDatabase: planDpkgDatabase,
  isNewer: (version, than) => runAtOnce("dpkg", ["--compare-versions", version, "gt", than], []).status === 0,
  isInCharge: (system) => system.exists("/usr/bin/apt-get") && !system.exists(OWNED_BY_PKG),

  async upgrade(workspace, options): Promise<void> {
    await refresh(workspace, options);
    await upgradePackages(workspace.run, aptOptions(options)).catch(async (error: unknown) => {
      // The steps after the upgrade itself are the first to read the sources that it has brought.
      const problem = error instanceof ToolError ? await findSourcesProblem(workspace, options) : undefined;
      throw problem === undefined ? error : brokenSourcesError(problem, workspace.zone);
    });
  },

  /** The old files stay in a snapshot, so an upgrade needs room for its downloads and for all that they hold. */
  async forecast(workspace, options): Promise<Forecast> {
    await refresh(workspace, options);
    const { run } = workspace;
    const { stdout } = await run("apt-get", ["dist-upgrade", "--simulate"], toolOptions(options));
    const arriving = [...stdout.matchAll(/^Inst (\S+) (?:\[(\S+)\] )?\((\S+)/gm)];
    const pins = arriving.map(([, name = "", , version = ""]) => `${name}=${version}`);
    const shown = pins.length > 0 ? (await run("apt-cache", ["show", "--", ...pins], toolOptions(options))).stdout : "";
    const sizes = new Map(
      parseStanzas(shown).map((one) => [one.Package, Number(one.Size ?? 0) + Number(one["Installed-Size"] ?? 0) * KiB]),
    );
    return {
      changes: [
        ...arriving.map(([, name = "", from, to = ""]) =>
          from === undefined ? `+ ${name} ${to}` : `M ${name} ${from} -> ${to}`,
        ),
        ...[...stdout.matchAll(/^Remv (\S+)/gm)].map(([, name = ""]) => `- ${name}`),
      ],
      bytes: [...sizes.values()].reduce((sum, size) => sum + size, 0),
    };
  },
};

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

/** apt's own words, if it cannot even read its list of sources. This fetches nothing, and writes nothing. */
export async function findSourcesProblem(
  { root, run }: Workspace,
  options: UpgradeOptions,
): Promise<string | undefined> {
  if (!apt.isInCharge(new Tree(root))) return undefined;
  const args = ["indextargets", "--no-release-info"];
  const { status, stderr } = await run("apt-get", args, { ...toolOptions(options), accept: "any" });
  return status === 0 ? undefined : stderr;
}

/** No later update could run, so this one must not become the system. */
export function brokenSourcesError(problem: string, zone: string | undefined): GharialError {
  const where = zone === undefined ? "" : ` in the zone ${zone}`;
  return new GharialError("broken-sources", `after this update, apt could no longer read its sources${where}`, {
    cause: problem,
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
