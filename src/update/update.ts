import { basename } from "node:path";
import { describeError, GharialError, InterruptedError } from "../base/errors.js";
import { run } from "../base/run.js";
import { Tree } from "../base/tree.js";
import { activateOnce } from "../be/activate.js";
import { type ChangeOptions, exclusively, remove, sweep, undoneOnFailure } from "../be/change.js";
import { clone } from "../be/create.js";
import { diffFiles, diffPackages, type Difference } from "../be/diff.js";
import { EARLY_INIT, publish } from "../be/menu.js";
import { nextName } from "../be/names.js";
import { makeResident } from "../be/residence.js";
import { amend, type Environment, Survey } from "../be/survey.js";
import type { System } from "../be/system.js";
import { sharedDatasetName } from "../storage/layout.js";
import { HELD_WRITES, KNOWN_FAILURES } from "./paths.js";
import { lostPackageWarnings, pendingOf } from "./pending.js";
import { settingsOf, type UpdateSettings } from "./settings.js";
import { inWorkspace, type Workspace } from "./workspace.js";
import { updateZones, type ZoneChange, type ZoneWork } from "./zones.js";
import { noteZoneFailures } from "./zone-trial.js";

export interface UpdateOptions extends ChangeOptions {
  /** Makes the change. If it throws, no boot environment is left. */
  readonly work: (workspace: Workspace) => Promise<void>;
  /** Makes the change in each zone, after the host's. If one fails, so does the whole update. */
  readonly zoneWork?: ZoneWork;
  /** By default, the current one's with the next number. */
  readonly name?: string;
  readonly description?: string;
  /** With `packages`, a change of other files alone counts as no change. */
  readonly counts?: "packages" | "files";
  /** Sets it to boot next, on trial. True by default. */
  readonly activate?: boolean;
  /** Gives it the policy `auto`. */
  readonly automatic?: boolean;
  readonly settings?: UpdateSettings;
  /** Neither its failure nor its success is noted for `status`. */
  readonly isRehearsal?: boolean;
  /** Where the caller keeps the log, for `status` to point at. */
  readonly logFile?: string;
}

export interface UpdateResult extends Difference {
  /** The new boot environment, or `null` if nothing changed. */
  readonly name: string | null;
  /** What it was cloned from: the current one, or an update that has yet to boot. */
  readonly source: string;
  readonly fallback: string;
  /** Those that changed. */
  readonly zones: readonly ZoneChange[];
}

/** What any use of apt or a shell touches. */
const INCIDENTAL = new Set([
  ...["/var/cache", "/var/lib/apt/lists", "/var/lib/apt/periodic", "/var/lib/dpkg/status-old"],
  ...["/var/lib/dpkg/lock", "/var/lib/dpkg/lock-frontend", "/var/lib/dpkg/triggers/Lock"],
  `${HELD_WRITES}/${basename(sharedDatasetName("/var/log"))}`,
]);

/** Makes a change in a new boot environment, and leaves the running one as it is. */
export function update(system: System, options: UpdateOptions): Promise<UpdateResult> {
  const change = async (survey: Survey): Promise<UpdateResult> => {
    const current = survey.current;
    const source = await chooseSource(system, survey, current);
    const name =
      options.name ??
      nextName(
        source.name,
        survey.all.map((environment) => environment.name),
      );
    const result = await undoneOnFailure(system, name, survey, () =>
      notingFailure(system, current, options, () => build(system, survey, { name, source, current }, options)),
    );
    return { ...result, source: source.name, fallback: current.name };
  };
  return exclusively(system, change, options);
}

/** An update that waits for its first boot is built on. Anything else that is to boot next would be lost. */
async function chooseSource(system: System, survey: Survey, current: Environment): Promise<Environment> {
  const pending = pendingOf(survey);
  if (pending) {
    for (const warning of await lostPackageWarnings(system, survey, pending)) system.log?.warning(warning);
    return pending;
  }
  const { next = current } = survey;
  if (next === current) return current;
  throw new GharialError("not-active", `${current.name} is running, but ${next.name} is to boot next`, {
    hint: `Reboot first, or stay with this one: beadm activate ${current.name}`,
  });
}

interface Plan {
  readonly name: string;
  readonly source: Environment;
  readonly current: Environment;
}

async function build(
  system: System,
  survey: Survey,
  { name, source, current }: Plan,
  options: UpdateOptions,
): Promise<Pick<UpdateResult, "name" | "packages" | "files" | "zones">> {
  const { description, automatic, activate = true, logFile, settings = await settingsOf(system, survey) } = options;
  const policies = automatic ? (["auto", "static"] as const) : (["static"] as const);
  const draft = await clone(system, survey, name, { from: source.name, description }, { policies, incomplete: true });
  await inWorkspace(system, draft, options.work);

  const incidental = options.counts === "packages" ? undefined : INCIDENTAL;
  const zones = options.zoneWork ? await updateZones(system, draft, options.zoneWork, incidental) : [];
  const difference = { ...(await inspect(system, draft, options)), zones };
  if (difference.packages.length + difference.files.length + zones.length === 0) {
    await remove(system, draft);
    await sweep(system);
    return { name: null, ...difference };
  }
  await noteKnownFailures(system, draft, survey.running !== undefined, settings);
  const origin = (await Survey.take(system)).snapshots.find(({ snapshot }) => snapshot.name === draft.origin);
  const base = source === current ? origin?.facts.uuid : source.facts.carryOver?.base;
  const resident = await makeResident(system, draft);
  await system.pool.space([draft.dataset], { exact: true });
  await system.pool.commit({ files: true });
  const finished = await amend(system, resident, {
    incomplete: undefined,
    carryOver: { from: current.facts.uuid, base: base ?? "" },
    update: { fallback: current.facts.uuid, deadline: settings.deadline, log: logFile },
  });
  if (activate) await activateOnce(system, finished, { default: current.facts.uuid });
  else await publish(system);
  return { name, ...difference };
}

async function inspect({ pool }: System, draft: Environment, { counts = "files" }: UpdateOptions): Promise<Difference> {
  await using before = await pool.open(draft.origin ?? "");
  await using after = await pool.open(draft.dataset);
  if (new Tree(before.root).exists(EARLY_INIT) && !new Tree(after.root).exists(EARLY_INIT)) {
    throw new GharialError("gharial-removed", "the update removes Gharial, without which it cannot boot on trial");
  }
  const packages = diffPackages(before.root, after.root);
  if (counts === "packages") return { packages, files: [] };
  // The folders that hold back writes to the shared datasets are ours. What is in them is the update's.
  const isScaffolding = (path: string): boolean =>
    `${HELD_WRITES}/`.startsWith(`${path}/`) || path === `${HELD_WRITES}/${basename(path)}`;
  return { packages, files: diffFiles(before.root, after.root, INCIDENTAL).filter(({ path }) => !isScaffolding(path)) };
}

/** A unit that fails already, or is stuck, must not hold back every update. */
async function noteKnownFailures(
  { pool, log }: System,
  { dataset }: Environment,
  isRunning: boolean,
  { allowFailedUnits }: UpdateSettings,
): Promise<void> {
  await using files = await pool.open(dataset);
  const tree = new Tree(files.root);
  await noteZoneFailures(tree, { isRunning, allowFailedUnits, log });
  tree.remove(KNOWN_FAILURES);
  if (allowFailedUnits) return;
  const args = ["list-units", "--state=failed,activating", "--plain", "--no-legend", "--full"];
  const listing = isRunning ? (await run("systemctl", args, { log, accept: "any" })).stdout : "";
  tree.write(KNOWN_FAILURES, listing.replace(/ .*/g, ""));
}

/** Nobody watches an update that a timer runs, so `status` must be able to tell of its failure. */
async function notingFailure<T>(
  system: System,
  current: Environment,
  { logFile, isRehearsal }: UpdateOptions,
  work: () => Promise<T>,
): Promise<T> {
  if (isRehearsal) return work();
  try {
    const result = await work();
    if (current.facts.failedUpdate) await amend(system, current, { failedUpdate: undefined });
    return result;
  } catch (error) {
    const reason = (describeError(error).split("\n", 1)[0] ?? "").slice(0, 300);
    const failedUpdate = { time: new Date().toISOString(), reason: system.log?.redact(reason) ?? reason, log: logFile };
    // The pool may be too full even for this note, and the first error matters more.
    if (!(error instanceof InterruptedError)) await amend(system, current, { failedUpdate }).catch(() => undefined);
    throw error;
  }
}
