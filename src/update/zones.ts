import { GharialError, InterruptedError } from "../base/errors.js";
import { MountedSystem } from "../base/mounted-system.js";
import { MountNamespace } from "../base/namespace.js";
import { Tree } from "../base/tree.js";
import { type Difference, diffFiles, diffPackages } from "../be/diff.js";
import type { Environment } from "../be/survey.js";
import type { System } from "../be/system.js";
import { type ZoneEnvironment, ZoneSurvey } from "../be/zones.js";
import { mountTree } from "../storage/layout.js";
import { ZoneStore } from "../zone/store.js";
import type { Workspace } from "./workspace.js";

export type ZoneWork = (workspace: Workspace, zone: string) => Promise<void>;

export interface ZoneChange extends Difference {
  readonly zone: string;
}

/** The installed zones that follow a boot environment, by name. */
export async function zonesOf(
  { pool }: System,
  { dataset, facts }: Environment,
): Promise<Map<string, ZoneEnvironment>> {
  const survey = await ZoneSurvey.take(pool);
  if (survey.all.length === 0) return new Map();
  await using files = await pool.open(dataset);
  const entries = new ZoneStore(new Tree(files.root)).all().flatMap(({ config, installation }) => {
    const active =
      installation?.state === "installed" ? survey.activeIn(installation.folder ?? "", facts.uuid) : undefined;
    return active ? [[config.name, active] as const] : [];
  });
  return new Map(entries);
}

/** Does the work in each zone of a new boot environment, and returns those that it changed. */
export async function updateZones(
  system: System,
  draft: Environment,
  work: ZoneWork,
  /** The paths whose change is none. Without them, only packages count. */
  incidental: ReadonlySet<string> | undefined,
): Promise<ZoneChange[]> {
  const { pool, log } = system;
  const changes: ZoneChange[] = [];
  for (const [zone, { dataset, origin = "" }] of await zonesOf(system, draft)) {
    log?.info(`updating the zone ${zone}`);
    await workIn(system, zone, dataset, work).catch((cause: unknown) => {
      throw cause instanceof InterruptedError
        ? cause
        : new GharialError("zone-failed", `the zone ${zone} cannot be updated`, { cause });
    });
    await using before = await pool.open(origin);
    await using after = await pool.open(dataset);
    const packages = diffPackages(before.root, after.root);
    const files = incidental ? diffFiles(before.root, after.root, incidental) : [];
    if (packages.length + files.length > 0) changes.push({ zone, packages, files });
  }
  return changes;
}

async function workIn({ pool, log, signal }: System, zone: string, dataset: string, work: ZoneWork): Promise<void> {
  const { visit } = await import("../zone/runtime/visit.js");
  await using namespace = await MountNamespace.create();
  const root = await mountTree(pool, dataset, namespace, { log, signal, shared: false });
  await work({ root, run: await visit(new MountedSystem(namespace, root), zone, { log, signal }) }, zone);
}
