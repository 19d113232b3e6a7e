// The parts of a trial boot that need more than a shell. The scripts early-init and trial in /usr/lib/gharial call them,
// restart the machine if one fails, and share the paths below.
import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { describeError, GharialError } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { mountArguments } from "../../base/namespace.js";
import { run } from "../../base/run.js";
import { Tree } from "../../base/tree.js";
import { activate, TRIAL_FOLDER } from "../../be/activate.js";
import { exclusively, sweep } from "../../be/change.js";
import type { UpdateRecord } from "../../be/facts.js";
import { EnvironmentList } from "../../be/list.js";
import type { System } from "../../be/system.js";
import { mountPlanned } from "../../storage/layout.js";
import { firstBoot } from "../first-boot/first-boot.js";
import { RUN_FOLDER, SCRATCH, SERVING } from "../paths.js";
import {
  CHECK_NAMES,
  CHECK_SETTINGS,
  type CheckName,
  DEFAULT_SETTINGS,
  readSettings,
  SETTINGS_FILE,
  type UpdateSettings,
} from "../settings.js";
import { Checks, type Complaint } from "./checks.js";
import { bootedOnTrial, CONFIRMED } from "./confirm.js";
import { hostProbe, type Probe, zoneProbes } from "./probe.js";
import { readServing } from "./record.js";

/** Says that a restart leads to the old system. */
const FALLBACK_READY = `${RUN_FOLDER}/fallback-ready`;
/** If something is mounted here, it is the root to boot. It cannot lie in `/run`, which moves into it. */
const NEXT_ROOT = `${SCRATCH}/root`;
/** The generator makes each unit named here wait for gharial-trial-reachable.service. */
const HELD_UNITS = `${RUN_FOLDER}/held-units`;
const ZONES_UNIT = "gharial-zones.service";
const RETRY_MS = 1000;
/** For how long the held services wait for other units, whose failure would end the trial anyway. */
const OTHER_UNITS_MS = 30_000;
const NOTHING = { links: [], routes: [], ports: [], loops: [], holdable: [] };

interface TrialRules {
  readonly settings: UpdateSettings;
  readonly checks: readonly CheckName[];
  readonly record: UpdateRecord | undefined;
}

/** Before init starts: carries the changes over, and mounts the root to boot if that is now another. */
export async function prepareBoot(system: System): Promise<void> {
  const { pool, log } = system;
  const booted = new Tree("/");
  const isTrial = bootedOnTrial();
  const successor = await firstBoot(system, { isTrial, onFallbackReady: () => booted.write(FALLBACK_READY, "") });
  if (successor) {
    const mounts = await pool.planMounts(successor.dataset, { lasting: true });
    await mountPlanned(mounts, booted.makeFolder(NEXT_ROOT), (spec, at) =>
      run("mount", mountArguments(spec, at), { log }),
    );
  }
  if (isTrial) holdServices(successor ? NEXT_ROOT : "/");
}

/** Before systemd starts. `root` is the top of the system that is about to boot. */
function holdServices(root: string): void {
  const record = readServing(root);
  if (!record || !settingsIn(root).holdServices) return;
  const units = [...record.host.holdable, ...(Object.keys(record.zones).length > 0 ? [ZONES_UNIT] : [])];
  new Tree("/").write(HELD_UNITS, units.map((unit) => `${unit}\n`).join(""));
}

/** The first half: the machine can be reached. Only then do the services start that take writes from outside. */
export async function checkReachable(system: System): Promise<void> {
  const rules = await trialRulesOf(system);
  const record = readServing();
  if (!rules || !record) return;
  const probe = hostProbe(system);
  const checks = new Checks(probe, record.host, rules.checks, 0);
  await waitUntilHealthy(system, rules, async () => {
    const complaints = [...(await checks.network(true)), ...(await checks.ssh())];
    // If nothing else is left to start, the SSH server waits for a service that is held back. The second half looks again.
    const isStuck = complaints.length > 0 && complaints.every(({ isUnderWay }) => isUnderWay) && (await isIdle(probe));
    return isStuck ? [] : complaints;
  });
  const end = performance.now() + OTHER_UNITS_MS;
  while (performance.now() < end && !(await isIdle(probe))) await sleep(RETRY_MS);
}

/** The second half: it serves all that it did, and has been confirmed if it must be. */
export async function checkServing(system: System): Promise<void> {
  const rules = await trialRulesOf(system);
  if (!rules) return;
  await compareWithRecord(system, rules);
  if (!rules.record?.needsConfirmation) return;
  noteWaiting("confirmation", "nobody had run `gharial confirm`");
  while (!existsSync(CONFIRMED) && system.boot.state().trial !== undefined) await sleep(RETRY_MS);
}

/** Makes the running boot environment the default, unless its trial has been called off. */
export async function passTrial(system: System): Promise<void> {
  const accept = async ({ running, state }: EnvironmentList): Promise<void> => {
    if (!running || state.trial !== running.facts.uuid) return;
    await activate(system, running);
    new Tree("/").remove(SERVING);
    await sweep(system);
  };
  await exclusively(system, accept, { wait: true });
}

async function compareWithRecord(system: System, rules: TrialRules): Promise<void> {
  const record = readServing() ?? { host: NOTHING, zones: {} };
  const quietMs = rules.settings.settle * 1000;
  const subjects = [{ lead: "", checks: new Checks(hostProbe(system), record.host, rules.checks, quietMs) }];
  for (const [name, probe] of await zoneProbes(system)) {
    const before = Object.entries(record.zones).find(([zone]) => zone === name)?.[1] ?? NOTHING;
    subjects.push({ lead: `in the zone ${name}, `, checks: new Checks(probe, before, rules.checks, quietMs) });
  }
  await waitUntilHealthy(system, rules, async () => {
    const complaints: Complaint[] = [];
    for (const { lead, checks } of subjects) {
      const found = [
        await checks.network(false),
        await checks.ssh(),
        await checks.ports(),
        await checks.crashLoops(performance.now()),
      ];
      complaints.push(...found.flat().map((complaint) => ({ ...complaint, reason: lead + complaint.reason })));
    }
    return complaints;
  });
}

/** Looks again and again, until there is no complaint or the patience for one has run out. */
async function waitUntilHealthy(
  { signal }: System,
  { settings }: TrialRules,
  look: () => Promise<Complaint[]>,
): Promise<void> {
  const end = performance.now() + settings.patience * 1000;
  for (let complaints = await look(); complaints.length > 0; complaints = await look()) {
    const overdue = performance.now() >= end ? complaints.find(({ isUnderWay }) => !isUnderWay) : undefined;
    const fatal = complaints.find(({ isFinal }) => isFinal) ?? overdue;
    const [shown = fatal] = fatal ? [] : complaints;
    if (shown) noteWaiting(shown.check, shown.reason);
    if (fatal) throw new GharialError("check-failed", `the check "${fatal.check}" failed: ${fatal.reason}`);
    await sleep(RETRY_MS, undefined, { signal });
  }
  for (const name of ["check", "waiting"]) new Tree("/").remove(`${TRIAL_FOLDER}/${name}`);
}

/** If the deadline passes, this is what the trial failed of. */
function noteWaiting(check: string, reason: string): void {
  const system = new Tree("/");
  if (system.read(`${TRIAL_FOLDER}/waiting`) === `${reason}\n`) return;
  system.write(`${TRIAL_FOLDER}/check`, `${check}\n`);
  system.write(`${TRIAL_FOLDER}/waiting`, `${reason}\n`);
}

/** Whether systemd runs no job but our own. */
async function isIdle(probe: Probe): Promise<boolean> {
  const jobs = (await probe.ask("list-jobs")).split("\n");
  return !jobs.some((job) => / running$/.test(job.trimEnd()) && !job.includes("gharial-trial-"));
}

/** Nothing, if the trial has been called off. */
async function trialRulesOf(system: System): Promise<TrialRules | undefined> {
  const { running, state } = await EnvironmentList.read(system);
  if (!running || state.trial !== running.facts.uuid) return undefined;
  const settings = settingsIn("/", system);
  const record = running.facts.update;
  const checks = CHECK_NAMES.filter((name) => settings[CHECK_SETTINGS[name]] && !record?.skippedChecks?.includes(name));
  return { settings, checks, record };
}

/** A mistake in the file must not fail a trial, nor switch its checks off. */
function settingsIn(root: string, { log }: Operation = {}): UpdateSettings {
  try {
    return readSettings(new Tree(root).resolve(SETTINGS_FILE), SETTINGS_FILE);
  } catch (error) {
    log?.info(`the trial goes by the default settings: ${describeError(error)}`);
    return DEFAULT_SETTINGS;
  }
}
