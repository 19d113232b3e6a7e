import { readdirSync } from "node:fs";
import { join, relative } from "node:path";
import { unlessMissing } from "../base/errors.js";
import { Tree } from "../base/tree.js";
import { TRIAL_FOLDER } from "../be/activate.js";
import { BEFORE_UPDATE } from "../be/facts.js";
import { readablePath } from "../be/files.js";
import { findKernel } from "../be/kernels.js";
import { type Environment, EnvironmentList } from "../be/list.js";
import type { System } from "../be/system.js";
import { type MirrorStatus, readMirror } from "../recovery/mirror.js";
import type { Pool } from "../storage/pool.js";
import { updatesSince } from "./history.js";
import { CONFLICTS, LOG_FOLDER } from "./paths.js";
import { bootedOnTrial } from "./trial/confirm.js";

/** What `gharial status` tells. With `--json` it prints this, and the library and the console read it too. */
export interface Status {
  readonly running: string | null;
  readonly next: string | null;
  readonly default: string | null;
  /** What was running before the default was updated into being. */
  readonly previous: string | null;
  readonly trial: Trial | null;
  readonly kept: readonly KeptData[];
  /** The last update, if it failed before it could boot. */
  readonly failedUpdate: { readonly time: string; readonly reason: string; readonly log: string | null } | null;
  readonly conflicts: readonly Conflict[];
  readonly warnings: readonly string[];
  /** In bytes. */
  readonly pool: { readonly name: string; readonly size: number; readonly free: number };
  readonly mirror: MirrorStatus | null;
  readonly bootPool: { readonly size: number; readonly used: number };
}

export interface Conflict {
  /** Has the version from before the reboot. */
  readonly path: string;
  /** Has the update's. Deleting this file settles the conflict. */
  readonly kept: string;
}

export interface Trial {
  readonly name: string;
  readonly state: "waiting" | "running" | "failed";
  readonly reason: string | null;
  /** The check that failed, or that a running trial waits for. Besides those of `CheckName`: `units`, `confirmation`. */
  readonly check: string | null;
  /** It passes only when someone runs `gharial confirm`. */
  readonly needsConfirmation: boolean;
  /** Of the failed boot, if it got far enough to leave one. In an image, it is a path in that boot environment. */
  readonly bootLog: string | null;
  readonly updateLog: string | null;
}

/** Data that a failed trial has left. Nothing but the administrator removes it. */
export interface KeptData {
  /** A boot environment with what services wrote during the trial, or a shared dataset's snapshot from before it. */
  readonly kind: "environment" | "snapshot";
  readonly name: string;
  /** The update that was on trial, if that is still there. */
  readonly update: string | null;
}

/** What a reset means, by the last stage that the boot noted. */
const SILENT_ENDS = new Map([
  [
    undefined,
    "it never reached init: the kernel or initramfs failed, the pool did not unlock by itself, or the machine was reset",
  ],
  ["carry-over", "the machine was reset while changes were being carried over"],
  ["init", "init crashed, or the kernel panicked or hung, before services started"],
  ["services", "init crashed, the kernel panicked or hung, or the machine was restarted, before the checks passed"],
]);

/** The failures that data in a newer format can cause. */
const OF_SERVICES = ["units", "ports", "crash-loops"];

export async function readStatus(system: System): Promise<Status> {
  const { pool, boot } = system;
  const list = await EnvironmentList.read(system);
  const current = list.current;
  const { failedUpdate } = current.facts;
  await using files = await pool.open(current.dataset);
  const { size, used } = boot.usage();
  return {
    running: list.running?.name ?? null,
    next: list.next?.name ?? null,
    default: list.default?.name ?? null,
    previous: list.withUuid(list.default?.facts.update?.fallback)?.name ?? null,
    trial: await readTrial(system, list),
    kept: listKeptData(list),
    failedUpdate: failedUpdate ? { ...failedUpdate, log: failedUpdate.log ?? null } : null,
    conflicts: listConflicts(new Tree(files.root)),
    warnings: collectWarnings(list, files.root),
    pool: { name: pool.name, ...(await pool.capacity()) },
    mirror: await readMirror(system),
    bootPool: { size, used },
  };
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

function collectWarnings(list: EnvironmentList, root: string): string[] {
  const { name, facts } = list.current;
  const warnings = [...(facts.update?.notes ?? [])];
  // A first boot gives the kernel other times, and the boot pool takes note of them when the update is accepted.
  if (!facts.carryOver && findKernel(root)?.stamp !== facts.bootFiles?.stamp) {
    warnings.push(`the boot pool lacks the kernel that ${name} has now; \`bootadm update-archive\` copies it`);
  }
  if (!list.default) warnings.push("no boot environment is the default; `beadm activate` makes one so");
  return warnings;
}

async function readTrial({ pool }: System, list: EnvironmentList): Promise<Trial | null> {
  const tried = list.withUuid(list.state.trial);
  if (!tried) return null;
  const { update } = tried.facts;
  const trial = {
    name: tried.name,
    reason: null,
    check: null,
    needsConfirmation: update?.needsConfirmation ?? false,
    bootLog: null,
    updateLog: update?.log ?? null,
  };
  if (tried === list.once) return { ...trial, state: "waiting" };

  await using files = await pool.open(tried.dataset);
  const tree = new Tree(files.root);
  const noted = (name: string): string | undefined => tree.read(`${TRIAL_FOLDER}/${name}`)?.trim() || undefined;
  const check = noted("check") ?? null;
  if (tried === list.running && bootedOnTrial()) return { ...trial, state: "running", check };

  const said = noted("reason");
  const reason = said ?? SILENT_ENDS.get(noted("stage")) ?? "it did not pass its checks";
  const suspicion = check !== null && OF_SERVICES.includes(check) ? await blameNewerData(pool, list, tried) : "";
  const text = noted("boot.log");
  const bootLog = text === undefined ? null : list.running ? copyLog(tried, text) : `${TRIAL_FOLDER}/boot.log`;
  return { ...trial, state: "failed", reason: reason + suspicion, check: said === undefined ? null : check, bootLog };
}

function listKeptData(list: EnvironmentList): KeptData[] {
  const environments = list.environments.flatMap((environment): KeptData[] => {
    const { name, facts } = environment;
    if (environment === list.running) return [];
    if (facts.keptFrom) return [{ kind: "environment", name, update: list.withUuid(facts.keptFrom)?.name ?? null }];
    return facts.carryOver?.tried === undefined ? [] : [{ kind: "environment", name, update: name }];
  });
  const snapshots = list.inventory.snapshots.flatMap(({ name, facts }): KeptData[] => {
    const update = list.withUuid(facts[BEFORE_UPDATE]);
    return update?.facts.carryOver && update !== list.running ? [{ kind: "snapshot", name, update: update.name }] : [];
  });
  return [...environments, ...snapshots];
}

/** Nothing, unless it is a rollback that kept today's data. A service can also migrate its data by itself, unseen. */
async function blameNewerData(pool: Pool, list: EnvironmentList, { facts }: Environment): Promise<string> {
  const name = facts.update?.rollbackTo;
  if (name === undefined || facts.carryOver?.hasOwnData) return "";
  const older = list.environments.find((environment) => environment.name === name) ?? list.current;
  await using before = await pool.open(older.dataset);
  await using today = await pool.open(list.current.dataset);
  const folders = new Set(updatesSince(before.root, today.root).flatMap(({ migrated }) => migrated.map(readablePath)));
  const where = folders.size > 0 ? ` in ${[...folders].join(", ")}` : "";
  return (
    `. The older software may be unable to read data that the newer has migrated${where}. ` +
    `\`gharial rollback --with-data ${name}\` takes the data back too.`
  );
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
