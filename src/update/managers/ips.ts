import * as z from "zod/mini";
import { GharialError } from "../../base/errors.js";
import { parseJson } from "../../base/json.js";
import { Logger } from "../../base/log.js";
import { required } from "../../base/parse.js";
import { Tree } from "../../base/tree.js";
import { rawPath, readRawText } from "../../be/files.js";
import { IPS_PREFIX, IPS_STATE, ipsVersions, readIpsPackages } from "../../be/packages.js";
import type { Action } from "../../ips/formats/action.js";
import { parseManifest } from "../../ips/formats/manifest.js";
import { sizeIn } from "../../ips/formats/payloads.js";
import { Version } from "../../ips/formats/version.js";
import { upgradeImage } from "../../ips/image/operate.js";
import type { Plan } from "../../ips/plan/plan.js";
import { releaseNoteLines } from "../../ips/plan/release-notes.js";
import type { Kind } from "../api.js";
import type { Workspace } from "../workspace.js";
import type { Forecast, OwnedPath, PackageManager, PartialPlan, UpgradeOptions } from "./manager.js";

const IMAGE = "/var/pkg/image.json";
const CLIENT = "/usr/bin/pkg";
const NOTHING_TO_DO = 4;

const parsablePlan = z.object({
  "add-packages": z.array(z.string()),
  "remove-packages": z.array(z.string()),
  "change-packages": z.array(z.tuple([z.string(), z.string()])),
  "space-required": z.number(),
});

export const ips: PackageManager = {
  commands: ["pkg"],
  places: { database: "/var/pkg", catalogs: [], software: [], settings: [IMAGE] },
  versions: ipsVersions,
  installs: ipsVersions,
  isNewer: (version, than) => Version.parse(version).compare(Version.parse(than)) > 0,
  isInCharge: (system) => system.exists(IMAGE),

  *pathsOf(system, packages): Generator<OwnedPath> {
    if (packages.size === 0) return;
    for (const { name, entry } of readIpsPackages(system)) {
      const owner = IPS_PREFIX + name;
      if (!packages.has(owner) || entry.hash === undefined) continue;
      const manifest = `/var/pkg/manifests/${entry.hash}`;
      const text = system.read(manifest);
      if (text === undefined) continue;
      for (const action of parseManifest(text, manifest)) {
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
    const changes = plan?.packages.map(({ from, to }) => ({
      name: IPS_PREFIX + required(to ?? from, "the package of a change").name,
      from: from?.version.short ?? null,
      to: to?.version.short ?? null,
    }));
    return { changes: changes ?? [], bytes: sizes.reduce((sum, size) => sum + size, 0) };
  },

  /** `pkg` makes no change in place while an update waits. After a failed trial it can, and its indexes cannot be merged. */
  planDatabase({ sides }): PartialPlan {
    const { base, running, update } = sides.trees;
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
  const args = ["-R", "/", "update", "-n", "--parsable=0"];
  const { stdout } = await run("pkg", args, { log, signal, env, accept: [0, NOTHING_TO_DO] });
  const answer = parseJson(stdout, parsablePlan, "the output of `pkg update`");
  const nameOf = (fmri: string): string => IPS_PREFIX + fmri.replace(/^pkg:\/\/[^/]*\/|@.*/g, "");
  const versionOf = (fmri: string): string => Version.parse(fmri.slice(fmri.indexOf("@") + 1)).short;
  return {
    changes: [
      ...answer["add-packages"].map((to) => ({ name: nameOf(to), from: null, to: versionOf(to) })),
      ...answer["change-packages"].map(([from, to]) => ({
        name: nameOf(to),
        from: versionOf(from),
        to: versionOf(to),
      })),
      ...answer["remove-packages"].map((from) => ({ name: nameOf(from), from: versionOf(from), to: null })),
    ],
    bytes: answer["space-required"],
  };
}
