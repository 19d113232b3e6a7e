import { readdirSync } from "node:fs";
import { join, relative } from "node:path";
import { unlessMissing } from "../base/errors.js";
import { Tree } from "../base/tree.js";
import { TRIAL_FOLDER } from "../be/activate.js";
import { findKernel } from "../be/kernels.js";
import { type MirrorStatus, readMirror } from "../be/mirror.js";
import { type Environment, Survey } from "../be/survey.js";
import type { System } from "../be/system.js";
import { CONFLICTS, LOG_FOLDER } from "./paths.js";
import { lostPackageWarnings, pendingOf } from "./pending.js";
import { bootedOnTrial } from "./trial.js";

export interface Status {
  readonly running: string | null;
  readonly next: string | null;
  readonly default: string | null;
  /** What was running before the default was updated into being. */
  readonly previous: string | null;
  readonly trial: Trial | null;
  /** The last update, if it failed before it could boot. */
  readonly failedUpdate: { readonly time: string; readonly reason: string; readonly log: string | null } | null;
  readonly conflicts: readonly Conflict[];
  readonly warnings: readonly string[];
  /** In bytes. */
  readonly pool: { readonly name: string; readonly size: number; readonly free: number };
  readonly mirror: MirrorStatus | null;
  readonly bootPool: { readonly size: number; readonly used: number };
}

export interface Trial {
  readonly name: string;
  readonly state: "waiting" | "running" | "failed";
  readonly reason: string | null;
  /** Of the failed boot, if it got far enough to leave one. In an image, it is a path in that boot environment. */
  readonly bootLog: string | null;
  readonly updateLog: string | null;
}

export interface Conflict {
  /** Has the version from before the reboot. */
  readonly path: string;
  /** Has the update's. Deleting this file settles the conflict. */
  readonly kept: string;
}

/** What a reset means, by the last stage that the boot noted. */
const SILENT_ENDS = new Map([
  [undefined, "it never reached init: the kernel or initramfs failed, or the machine was reset"],
  ["carry-over", "the machine was reset while changes were being carried over"],
  ["init", "init crashed, or the kernel panicked or hung, before services started"],
  ["services", "init crashed, the kernel panicked or hung, or the machine was restarted, before the checks passed"],
]);

export async function readStatus(system: System): Promise<Status> {
  const { pool, boot } = system;
  const survey = await Survey.take(system);
  const current = survey.current;
  const { failedUpdate } = current.facts;
  await using files = await pool.open(current.dataset);
  const { size, used } = boot.usage();
  return {
    running: survey.running?.name ?? null,
    next: survey.next?.name ?? null,
    default: survey.default?.name ?? null,
    previous: survey.withUuid(survey.default?.facts.update?.fallback)?.name ?? null,
    trial: await readTrial(system, survey),
    failedUpdate: failedUpdate ? { ...failedUpdate, log: failedUpdate.log ?? null } : null,
    conflicts: listConflicts(new Tree(files.root)),
    warnings: await collectWarnings(system, survey, current, files.root),
    pool: { name: pool.name, ...(await pool.capacity()) },
    mirror: await readMirror(system),
    bootPool: { size, used },
  };
}

async function readTrial({ pool }: System, survey: Survey): Promise<Trial | null> {
  const tried = survey.withUuid(survey.state.trial);
  if (!tried) return null;
  const trial = { name: tried.name, reason: null, bootLog: null, updateLog: tried.facts.update?.log ?? null };
  if (tried === survey.once) return { ...trial, state: "waiting" };
  if (tried === survey.running && bootedOnTrial()) return { ...trial, state: "running" };

  await using files = await pool.open(tried.dataset);
  const tree = new Tree(files.root);
  const noted = (name: string): string | undefined => tree.read(`${TRIAL_FOLDER}/${name}`)?.trim() || undefined;
  const reason = noted("reason") ?? SILENT_ENDS.get(noted("stage")) ?? "it did not pass its checks";
  const text = noted("boot.log");
  const bootLog = text === undefined ? null : survey.running ? copyLog(tried, text) : `${TRIAL_FOLDER}/boot.log`;
  return { ...trial, state: "failed", reason, bootLog };
}

/** A failing boot can be sure only of its own root, and leaves its log there. We put it within the user's reach. */
function copyLog({ name }: Environment, text: string): string {
  const path = join(LOG_FOLDER, `boot-${name}.log`);
  try {
    new Tree("/").write(path, `${text}\n`, { mode: 0o600 });
    return path;
  } catch {
    return `${TRIAL_FOLDER}/boot.log in ${name}`;
  }
}

function listConflicts(tree: Tree): Conflict[] {
  const folder = tree.resolve(CONFLICTS);
  const list = (path: string): string[] =>
    (unlessMissing(() => readdirSync(path, { withFileTypes: true })) ?? []).flatMap((entry) =>
      entry.isDirectory() ? list(join(path, entry.name)) : relative(folder, join(path, entry.name)),
    );
  return list(folder)
    .sort()
    .map((path) => ({ path: `/${path.replace(/\.removed$/, "")}`, kept: join(CONFLICTS, path) }));
}

async function collectWarnings(system: System, survey: Survey, current: Environment, root: string): Promise<string[]> {
  const warnings = [...(current.facts.update?.notes ?? [])];
  const pending = pendingOf(survey);
  if (pending) warnings.push(...(await lostPackageWarnings(system, survey, pending)));
  if (findKernel(root)?.stamp !== current.facts.bootFiles?.stamp) {
    warnings.push(`the boot pool lacks the kernel that ${current.name} has now; \`bootadm update-archive\` copies it`);
  }
  if (!survey.default) warnings.push("no boot environment is the default; `beadm activate` makes one so");
  return warnings;
}
