import { GharialError } from "../../base/errors.js";
import { Logger } from "../../base/log.js";
import { Tree } from "../../base/tree.js";
import { rawPath, readRawText } from "../../be/files.js";
import { IPS_PREFIX, IPS_STATE, ipsVersions } from "../../be/packages.js";
import type { Action } from "../../ips/formats/action.js";
import { parseManifest } from "../../ips/formats/manifest.js";
import { sizeIn } from "../../ips/formats/payloads.js";
import { Version } from "../../ips/formats/version.js";
import type { Plan } from "../../ips/plan/plan.js";
import { releaseNoteLines } from "../../ips/plan/release-notes.js";
import type { Kind } from "../kinds/rules.js";
import type { Workspace } from "../workspace.js";
import type { Forecast, OwnedPath, PackageManager, PartialPlan, UpgradeOptions } from "./manager.js";

const IMAGE = "/var/pkg/image.json";
const CLIENT = "/usr/bin/pkg";
const NOTHING_TO_DO = 4;

export const ips: PackageManager = {
  name: "pkg",
  versions: ipsVersions,
  installs: ipsVersions,
  isNewer: (version, than) => Version.parse(version).compare(Version.parse(than)) > 0,
  isInCharge: (system) => system.exists(IMAGE),

  *pathsOf(system, packages): Generator<OwnedPath> {
    if (packages.size === 0) return;
    interface State {
      readonly packages?: readonly { readonly name: string; readonly entry: { readonly hash: string } }[];
    }
    for (const { name, entry } of (JSON.parse(system.read(IPS_STATE) ?? "{}") as State).packages ?? []) {
      const owner = IPS_PREFIX + name;
      const manifest = `/var/pkg/manifests/${entry.hash}`;
      if (!packages.has(owner)) continue;
      for (const action of parseManifest(system.read(manifest) ?? "", manifest)) {
        if (action.hasPath)
          yield { path: rawPath(`/${action.key.replace(/^\/+|\/+$/g, "")}`), owner, kind: kindOf(action) };
      }
    }
  },

  async upgrade(workspace, options): Promise<void> {
    if (!(await usesOwnClient(workspace, options))) {
      await changeHere(workspace, options, false);
      return;
    }
    const { log, signal, env, emit } = options;
    const onLine = (line: string): void => emit({ type: "output", line });
    const args = ["-R", "/", "update", "--deny-new-be", "--no-backup-be"];
    await workspace.run("pkg", args, { log, signal, env, onLine, accept: [0, NOTHING_TO_DO] });
  },

  async forecast(workspace, options): Promise<Forecast> {
    if (await usesOwnClient(workspace, options)) return askOwnClient(workspace, options);
    const plan = await changeHere(workspace, options, true);
    const sizes = plan?.changes.map(({ after }) => (after && sizeIn(after.action)) ?? 0) ?? [];
    const changes = plan?.packages.map(({ from, to }) =>
      describe((to ?? from)?.name ?? "", from?.version.short, to?.version.short),
    );
    return { changes: changes ?? [], bytes: sizes.reduce((sum, size) => sum + size, 0) };
  },

  /** `pkg` makes no change in place while an update waits. After a failed trial it can, and its indexes cannot be merged. */
  planDatabase({ base, running, update }): PartialPlan {
    const hasChanged = (side: Tree): boolean => readRawText(side.root, IPS_STATE) !== readRawText(base.root, IPS_STATE);
    if (!hasChanged(running) || !hasChanged(update)) return {};
    throw new GharialError(
      "update-outdated",
      "the update must be made again, since IPS packages were changed after it",
    );
  },
};

/** A file that `pkg` preserves is the machine's own once it is there. */
function kindOf(action: Action): Kind {
  if (action.get("preserve") === undefined) return "software";
  return /^\/?(var|home|root|srv)\//.test(action.key) ? "data" : "settings";
}

/** An image or a zone names repositories by its own paths. The running system's are ours too, and a child's are its host's. */
async function usesOwnClient(workspace: Workspace, options: UpgradeOptions): Promise<boolean> {
  if (workspace.isOfThisMachine || !new Tree(workspace.root).exists(CLIENT)) return false;
  await using host = workspace.zone === undefined ? undefined : await options.openHost?.();
  return !host || !new Tree(host.root).exists(IMAGE);
}

async function changeHere(workspace: Workspace, options: UpgradeOptions, dryRun: boolean): Promise<Plan | undefined> {
  const { upgradeImage } = await import("../../ips/image/upgrade.js");
  const { signal, emit, log = new Logger() } = options;
  const { zone, mountGuarded } = workspace;
  const onProgress = (percent: number): void => emit({ type: "progress", phase: "download", percent });
  const onPlan = (plan: Plan): void => emit({ type: "ips-plan", plan });
  await using host = zone === undefined ? undefined : await options.openHost?.();
  const link =
    zone !== undefined && host && new Tree(host.root).exists(IMAGE) ? { zone, hostRoot: host.root } : undefined;
  const root = (await mountGuarded?.()) ?? workspace.root;
  const plan = await upgradeImage(root, { signal, dryRun, onPlan, log: log.withProgressTo(onProgress) }, link);
  for (const line of releaseNoteLines(plan?.releaseNotes ?? [])) emit({ type: "output", line });
  return plan;
}

async function askOwnClient({ run }: Workspace, { log, signal, env }: UpgradeOptions): Promise<Forecast> {
  interface Answer {
    readonly "add-packages": readonly string[];
    readonly "remove-packages": readonly string[];
    readonly "change-packages": readonly (readonly [string, string])[];
    readonly "space-required": number;
  }
  const args = ["-R", "/", "update", "-n", "--parsable=0"];
  const answer = JSON.parse(
    (await run("pkg", args, { log, signal, env, accept: [0, NOTHING_TO_DO] })).stdout,
  ) as Answer;
  const nameOf = (fmri: string): string => fmri.replace(/^pkg:\/\/[^/]*\/|@.*/g, "");
  const versionOf = (fmri: string): string => Version.parse(fmri.slice(fmri.indexOf("@") + 1)).short;
  return {
    changes: [
      ...answer["add-packages"].map((to) => describe(nameOf(to), undefined, versionOf(to))),
      ...answer["change-packages"].map(([from, to]) => describe(nameOf(to), versionOf(from), versionOf(to))),
      ...answer["remove-packages"].map((from) => describe(nameOf(from), versionOf(from), undefined)),
    ],
    bytes: answer["space-required"],
  };
}

function describe(name: string, from: string | undefined, to: string | undefined): string {
  if (to === undefined) return `- ${IPS_PREFIX}${name}`;
  return from === undefined ? `+ ${IPS_PREFIX}${name} ${to}` : `M ${IPS_PREFIX}${name} ${from} -> ${to}`;
}
