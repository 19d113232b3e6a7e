// What happens when an update boots, before its init starts.
import { GharialError } from "../../base/errors.js";
import { Tree } from "../../base/tree.js";
import { accept } from "../../be/activate.js";
import { exclusively, followDefault, sweep } from "../../be/change.js";
import { changedPaths } from "../../be/compare.js";
import { type CarryOver, type EnvironmentFacts, encodeFacts } from "../../be/facts.js";
import { amend, type Environment, EnvironmentList, type EnvironmentSnapshot } from "../../be/list.js";
import { publish } from "../../be/menu.js";
import { takeSnapshot } from "../../be/snapshots.js";
import { replaceBySuccessor, successorOf } from "../../be/staging.js";
import type { System } from "../../be/system.js";
import { Classifier } from "../kinds/classifier.js";
import { NO_MOVES } from "../merge/ids.js";
import { TreeWriter } from "../merge/writer.js";
import { HELD_WRITES } from "../paths.js";
import { SharedWrites } from "./shared.js";
import { buildSuccessor, type Succession } from "./successor.js";
import { carryZonesOver } from "./zones.js";

export interface FirstBootOptions {
  /** By default, the running boot environment. */
  readonly name?: string;
  readonly isTrial: boolean;
  /** Is called once any restart of the machine leads to the old system. */
  readonly onFallbackReady?: () => void;
}

const MOST_NOTES = 4;
/** With more changed inodes than this, a system has surely run. */
const FEW = 100;

/**
 * Gives an update the old system's data and settings as they are now. It runs at each boot until the update is accepted.
 * Returns the boot environment if it now has another dataset, to which the caller must switch.
 */
export function firstBoot(
  system: System,
  { name, isTrial, onFallbackReady }: FirstBootOptions,
): Promise<Environment | undefined> {
  return exclusively(system, async (list) => {
    const target = name === undefined ? list.running : list.get(name);
    const carryOver = target?.facts.carryOver;
    if (!target || !carryOver) return undefined;
    const isDefault = target === list.default;
    const from = list.withUuid(carryOver.from);
    const base = list.snapshotWithUuid(carryOver.base);
    if (!from || !base) {
      await bootAsItIs(system, list, target, carryOver);
      return undefined;
    }
    if (!isTrial && carryOver.tried !== undefined && (await isAsLeft(system, base, from))) {
      if (isDefault) await accept(system, target.name);
      return undefined;
    }

    // It is being booted without a trial. Until it has the data, a failure must still lead to the old system.
    if (isDefault) await publish(system, { default: from.facts.uuid, trial: target.facts.uuid });
    onFallbackReady?.();
    await replace(system, list, { target, from, base, carryOver });
    if (isDefault) {
      await publish(system, { default: target.facts.uuid, trial: undefined });
      await accept(system, target.name);
      await followDefault(system, undefined);
    }
    return (await sweep(system)).get(target.name);
  });
}

interface Handover {
  readonly target: Environment;
  readonly from: Environment;
  readonly base: EnvironmentSnapshot;
  readonly carryOver: CarryOver;
}

async function replace(
  system: System,
  list: EnvironmentList,
  { target, from, base, carryOver }: Handover,
): Promise<void> {
  const { pool } = system;
  const tried = list.snapshotWithUuid(carryOver.tried)?.snapshot.name;
  if (carryOver.tried !== undefined && tried === undefined) {
    throw new GharialError(
      "update-outdated",
      "the update must be made again, since its snapshot from the last try is gone",
    );
  }
  // Release 0.1.0 merged in place, and may have been cut short.
  const unmerged = carryOver.format === undefined ? list.snapshotWithUuid(carryOver.before)?.snapshot.name : undefined;
  const update = unmerged ?? (await takeSnapshot(system, list, target)).name;
  const latest = await takeSnapshot(system, await EnvironmentList.read(system), from);
  const times = { began: base.snapshot.created, oldest: list.all[0]?.created ?? new Date(0) };

  const successor = { ...target, dataset: successorOf(target) };
  const clone: Succession["clone"] = async (origin) => {
    await pool.clone(origin, successor.dataset, { facts: encodeFacts(target.facts) });
    return { dataset: successor.dataset };
  };
  const snapshots = { base: base.snapshot.name, running: latest.name, update, tried };
  const uuid = target.facts.uuid;
  const plan = await buildSuccessor(system, { snapshots, carryOver, clone, uuid, ...times, isHost: true });
  await refuseWithoutKernel(system, successor);
  const ofZones = await carryZonesOver(system, { from, target, ...times });

  const result = (await takeSnapshot(system, await EnvironmentList.read(system), successor)).facts.uuid;
  await amend(system, successor, {
    ...withNotes(target, [...plan.notes, ...ofZones]),
    carryOver: { ...carryOver, base: latest.facts.uuid, format: 2, tried: result, before: result },
  });
  await replaceBySuccessor(system, target);
}

async function refuseWithoutKernel({ pool }: System, { dataset, facts: { bootFiles } }: Environment): Promise<void> {
  await using files = await pool.open(dataset);
  if (!bootFiles || new Tree(files.root).exists(`/boot/vmlinuz-${bootFiles.version}`)) return;
  const message = `the update must be made again, since its kernel, ${bootFiles.version}, was removed after it`;
  throw new GharialError("update-outdated", message);
}

/** Whether the old system has not run since the update last took its data. The update then has the newest there is. */
async function isAsLeft({ pool }: System, base: EnvironmentSnapshot, from: Environment): Promise<boolean> {
  const hints = await pool.changeHints(base.snapshot.name, from.dataset, FEW);
  if (!hints) return false;
  await using before = await pool.open(base.snapshot.name);
  await using after = await pool.open(from.dataset);
  return changedPaths(before.root, after.root, { hints }).length === 0;
}

async function bootAsItIs(
  system: System,
  list: EnvironmentList,
  target: Environment,
  { tried }: CarryOver,
): Promise<void> {
  const note = `nothing was carried over into ${target.name}: the boot environment that it came from is gone`;
  await releaseAlone(system, target);
  await amend(system, target, { ...withNotes(target, tried === undefined ? [note] : []), carryOver: undefined });
  if (target === list.default) await accept(system, target.name);
  else await system.pool.commit();
}

/** The shared datasets still get what the update held back. */
async function releaseAlone({ pool }: System, { dataset, created, facts }: Environment): Promise<void> {
  await using files = await pool.open(dataset);
  await using shared = await SharedWrites.open(pool, files.root);
  const classifier = new Classifier([new Tree(files.root)]);
  await shared.release({
    classifier,
    idMoves: NO_MOVES,
    redone: [],
    began: created,
    uuid: facts.uuid,
    target: files.root,
  });
  await pool.commit({ files: true });
  new TreeWriter(files.root).removeTree(HELD_WRITES);
}

function withNotes({ facts: { update } }: Environment, more: readonly string[]): Partial<EnvironmentFacts> {
  const lasting = (update?.notes ?? []).filter((note) => !note.startsWith("the carry-over failed"));
  const notes = [...new Set([...lasting, ...more.map((note) => note.slice(0, 400))])].slice(-MOST_NOTES);
  return { update: update && { ...update, notes } };
}
