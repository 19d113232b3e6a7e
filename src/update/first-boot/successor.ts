// Builds what an update boots as: a clone of the running system's last snapshot, with the update's changes laid over it.
// It reads only snapshots and writes only that clone, so whatever stops it leaves both systems as they were.
import { GharialError } from "../../base/errors.js";
import { Scope } from "../../base/scope.js";
import { changedPaths } from "../../be/compare.js";
import type { CarryOver } from "../../be/facts.js";
import { nodeAt, rawPath } from "../../be/files.js";
import type { System } from "../../be/system.js";
import type { Pool } from "../../storage/pool.js";
import { addToHistory } from "../history.js";
import { applySteps } from "../merge/apply.js";
import type { Command, MergePlan, Roots } from "../merge/plan.js";
import { type MergeInput, planMerge, planSettingsOnly } from "../merge/planner.js";
import { MOST_HINTS } from "../merge/running.js";
import { inSystem, type Target } from "../workspace.js";
import { SharedWrites } from "./shared.js";

/** The snapshots to read, by the pool's names. */
export interface Snapshots {
  readonly base: string;
  readonly running: string;
  readonly update: string;
  /** The update after an earlier first boot, before any service ran. */
  readonly tried?: string;
}

export interface Succession {
  readonly snapshots: Snapshots;
  readonly carryOver: CarryOver;
  /** Clones a snapshot, and says what it made. */
  readonly clone: (origin: string) => Promise<Target>;
  /** Of the host's boot environment. */
  readonly uuid: string;
  /** When the update was made, and when the oldest boot environment was. */
  readonly began: Date;
  readonly oldest: Date;
  /** The host gives the shared datasets what the update held back. */
  readonly isHost: boolean;
}

export async function buildSuccessor(system: System, succession: Succession): Promise<MergePlan> {
  const { pool, log } = system;
  const { snapshots, carryOver, uuid, began, oldest } = succession;
  const start = carryOver.hasOwnData ? (snapshots.tried ?? snapshots.update) : snapshots.running;
  const hints = await askForHints(pool, snapshots, carryOver);
  await using scope = new Scope();
  const roots = await openAll(
    pool,
    carryOver.hasOwnData ? { ...snapshots, update: start, tried: undefined } : snapshots,
    scope,
  );
  const shared = succession.isHost ? scope.use(await SharedWrites.open(pool, roots.update)) : undefined;
  const input: MergeInput = { roots, hints, sharedChanges: (classifier) => shared?.changedFolders(classifier) ?? [] };
  const { plan, classifier, redone } = carryOver.hasOwnData ? planSettingsOnly(input) : planMerge(input);
  log?.info(`laying ${plan.steps.length} changes over ${start}`);

  const successor = await succession.clone(start);
  await addChildren(pool, snapshots, roots, successor.dataset, plan);
  await runCommands(system, successor, plan.before);
  {
    await using target = await pool.open(successor.dataset);
    applySteps(plan.steps, roots, target.root, plan.idMoves);
    await shared?.release({ classifier, idMoves: plan.idMoves, redone, began, uuid, target: target.root });
  }
  await runCommands(system, successor, plan.after);

  await using target = await pool.open(successor.dataset);
  const isAllPlanned = plan.before.length + plan.after.length === 0 && !carryOver.hasOwnData;
  const candidates = isAllPlanned
    ? plan.steps.map(({ path }) => path)
    : changedPaths(roots.running, target.root, { skips: (path) => !classifier.mayHoldSettings(path) });
  addToHistory(roots.running, target.root, classifier, { uuid, candidates, migrated: plan.migrated, oldest });
  return plan;
}

async function askForHints(
  pool: Pool,
  snapshots: Snapshots,
  { format, hasOwnData }: CarryOver,
): Promise<MergeInput["hints"]> {
  const { base, running, update, tried } = snapshots;
  const hints = { running: await pool.changeHints(base, running, MOST_HINTS) };
  if (format === undefined || hasOwnData) return hints;
  if (tried === undefined) return { ...hints, update: await pool.changeHints(base, update) };
  return {
    ...hints,
    update: await pool.changeHints(base, update, MOST_HINTS),
    updateData: tried === base ? [] : await pool.changeHints(base, tried),
  };
}

async function openAll(pool: Pool, { base, running, update, tried }: Snapshots, scope: Scope): Promise<Roots> {
  const open = async (name: string): Promise<string> => scope.use(await pool.open(name)).root;
  const roots = { base: await open(base), running: await open(running), update: await open(update) };
  return { ...roots, updateData: tried === undefined ? roots.update : await open(tried) };
}

/** A dataset that the update made inside its own stays one. */
async function addChildren(
  pool: Pool,
  { update }: Snapshots,
  roots: Roots,
  successor: string,
  { steps }: MergePlan,
): Promise<void> {
  const children = (await pool.list()).snapshots.find(({ name }) => name === update)?.children ?? [];
  for (const { path } of children) {
    const raw = rawPath(`/${path}`);
    const isCopied = steps.some((step) => step.action === "copy" && step.from !== "running" && step.path === raw);
    if (isCopied && !nodeAt(roots.running, raw)) await pool.createChild(successor, path);
  }
}

export async function runCommands(system: System, target: Target, commands: readonly Command[]): Promise<void> {
  if (commands.length === 0) return;
  const { log, signal } = system;
  await inSystem(system, target, async ({ run }) => {
    for (const { argv, env, input, failure } of commands) {
      const [program, ...args] = argv;
      const bytes = input === undefined ? undefined : Buffer.from(input, "latin1");
      await run(program, args, { log, signal, env, input: bytes, onLine: () => undefined }).catch((cause: unknown) => {
        signal?.throwIfAborted();
        throw new GharialError("migration-failed", failure, { cause });
      });
    }
  });
}
