import { type InputError, throwProblems } from "../base/errors.js";
import { nextName } from "../be/names.js";
import type { PartitionAddress } from "../block/stack.js";
import { FIRST_SCRIPT } from "../boot/uefi.js";
import { type Phrase, PhrasedProblem, phrase, render } from "../dialogue/phrase.js";
import type { ManifestDocument } from "../manifest/document.js";
import type { PoolSettings, Target } from "../manifest/schema/target.js";
import { platformOf } from "../platform/index.js";
import { BACKENDS } from "../storage/backends.js";
import type { PoolType } from "../storage/pool.js";
import type { Fault } from "./allocate.js";
import { type PlannedDatasets, planDatasets } from "./datasets.js";
import type { DiscoveredPool, Discovery } from "./discovery/model.js";
import { type DiskContext, type DiskPlan, planDisk } from "./disk-plan.js";
import { poolTypeOf, rootPoolOf } from "./pools.js";
import { finishedEnvironments, markingOf } from "./roles.js";
import { deviceProblems } from "./rules.js";
import { type Choice, phraseObjection } from "./select.js";

/** It has no `partition` if the pool is on a whole disk. */
export interface Member extends PartitionAddress {
  readonly vdev?: string;
}

export interface Reserve extends PartitionAddress {
  readonly role: "swap" | "dump";
}

export interface PoolPlan {
  readonly settings: PoolSettings;
  readonly type: PoolType;
  readonly root: boolean;
  /** Of a pool that is already there. */
  readonly uuid?: string;
  readonly members: readonly Member[];
  readonly datasets: PlannedDatasets;
}

/** All that will happen to the disks, as plain data. */
export interface TargetPlan {
  /** Those that change. */
  readonly disks: readonly DiskPlan[];
  readonly pools: readonly PoolPlan[];
  /** The manifest's name, with a number if the pool already has such a boot environment. */
  readonly environment: string;
  /** The swap and dump partitions beside an existing root pool. */
  readonly oldReserves: readonly Reserve[];
  readonly notices: readonly string[];
  /** The same, for translation. A plan that release 0.1.0 recorded has none. */
  readonly noticePhrases?: readonly Phrase[];
}

export interface TargetNeeds extends Omit<DiskContext, "target" | "takesDump" | "architecture"> {
  /** The UUIDs of partitions that an unfinished install left. On the chosen disks, they are deleted. */
  readonly leftovers?: readonly string[];
}

/** The disks, as they are now, do not allow what the manifest asks for. */
export class LayoutProblem extends PhrasedProblem {}

/** Lays out the chosen disks and the pools on them, or throws every fault that it finds. It reads no disk. */
export function planTarget(
  document: ManifestDocument,
  choices: readonly Choice[],
  discovery: Discovery,
  needs: TargetNeeds,
): TargetPlan {
  const { target, name } = document.manifest;
  const problems: InputError[] = [];
  const notices: Phrase[] = [];
  const refuse = ({ path, message }: Fault): number =>
    problems.push(new LayoutProblem(document.placeOf(path), message));

  const found = new Map(target.pools.map((pool, index) => [pool, findPool(pool, index, discovery, refuse, notices)]));
  const doomed = target.pools.flatMap((pool) => (pool.action === "delete" ? (found.get(pool)?.members ?? []) : []));
  const { architecture } = platformOf(document.manifest);
  const disks: DiskPlan[] = [];
  for (const { spec, disk } of [...choices, ...otherDisksOf(doomed, choices, discovery)]) {
    const own = doomed.filter((member) => member.disk === disk.path);
    const wipe = spec.settings.wipe || own.some(({ partition }) => partition === undefined);
    const leftovers = disk.partitions.filter(({ uuid }) => needs.leftovers?.includes(uuid));
    const numbers = [...own.flatMap(({ partition }) => partition ?? []), ...leftovers.map(({ number }) => number)];
    const context = { ...needs, target, architecture, takesDump: !disks.some(({ boots }) => boots) };
    const result = planDisk(disk, { ...spec, settings: { ...spec.settings, wipe } }, numbers, context);
    const onDisk = (text: Phrase): Phrase => phrase("about", { subject: disk.path, text });
    for (const { path, message } of result.faults) refuse({ path, message: onDisk(message) });
    notices.push(...result.notices.map(({ message }) => onDisk(message)));
    if (result.plan.created.length + result.plan.destroyed.length > 0 || wipe) disks.push(result.plan);
  }

  const pools = target.pools.map((settings, index): PoolPlan => {
    const root = settings === rootPoolOf(target);
    const old = found.get(settings);
    const members = settings.action === "create" ? newMembers(settings, disks) : (old?.members ?? []);
    const lost = settings.action !== "create" && settings.action !== "delete" && members.find((m) => isLost(m, disks));
    if (lost) {
      const message = phrase("poolIsLost", { pool: settings.name, disk: lost.disk });
      refuse({ path: ["target", "pools", index], message });
    }
    if (
      settings.encryption &&
      settings.action === "existing" &&
      old &&
      !old.encrypted &&
      !BACKENDS[old.type].canEncrypt
    ) {
      refuse({
        path: ["target", "pools", index, "encryption"],
        message: phrase("poolIsPlain", { pool: settings.name }),
      });
    }
    return {
      settings: old?.encrypted ? { ...settings, encryption: settings.encryption ?? {} } : settings,
      root,
      members,
      uuid: old?.uuid,
      type: old?.type ?? poolTypeOf(settings),
      datasets: planDatasets(settings, root),
    };
  });
  problems.push(
    ...deviceProblems(
      document,
      choices.map(({ spec }) => spec),
    ),
  );
  throwProblems(problems);
  notices.push(...noticesOnOldPools(target, pools), ...target.pools.flatMap(noticesOnReserves));

  const root = rootPoolOf(target);
  const oldRoot = root?.action === "existing" ? found.get(root) : undefined;
  const finished = finishedEnvironments(oldRoot ?? {});
  // Only beside a system that works is an unfinished boot environment marked, so that it can be removed.
  const taken = finished.length > 0 ? finished : (oldRoot?.environments ?? []);
  const removed = (oldRoot?.environments ?? []).filter((environment) => !taken.includes(environment));
  notices.push(...removed.map((environment) => phrase("unfinishedRemoved", { name: environment })));
  notices.push(...noticesOnEsps(disks, oldRoot, discovery));
  return {
    disks,
    pools,
    notices: notices.map((notice) => render(notice)),
    noticePhrases: notices,
    oldReserves: oldReserves(oldRoot, discovery),
    environment: taken.includes(name) ? nextName(name, taken) : name,
  };
}

export function rootOf({ pools }: TargetPlan): PoolPlan {
  const root = pools.find((pool) => pool.root);
  if (!root) throw new Error("a plan has a root pool");
  return root;
}

/** The disks that hold the root pool, and so a loader each. */
export function bootDisksOf(plan: TargetPlan): string[] {
  const root = rootOf(plan);
  if (root.settings.action !== "create") return root.members.map(({ disk }) => disk);
  return plan.disks.filter(({ boots }) => boots).map(({ before }) => before.path);
}

function findPool(
  { name, action }: PoolSettings,
  index: number,
  discovery: Discovery,
  refuse: (fault: Fault) => unknown,
  notices: Phrase[],
): DiscoveredPool | undefined {
  if (action === "create") return undefined;
  const named = discovery.pools.filter((pool) => pool.name === name);
  const [pool] = named;
  if (!pool && action === "delete") {
    notices.push(phrase("noPoolToDelete", { pool: name }));
    return undefined;
  }
  const message = pool ? poolFault(named, pool, action, discovery) : phrase("noPool", { pool: name });
  if (message === undefined) return pool;
  refuse({ path: ["target", "pools", index], message });
  return undefined;
}

function poolFault(
  named: readonly DiscoveredPool[],
  { name, ours, members }: DiscoveredPool,
  action: PoolSettings["action"],
  { disks }: Discovery,
): Phrase | undefined {
  if (named.length > 1) {
    const places = named.map((pool) => pool.members.map(({ disk }) => disk).join(" + ")).join(", ");
    return phrase("severalPools", { count: named.length, pool: name, places });
  }
  if (action === "preserve") return undefined;
  if (action === "existing" && !ours) return phrase("foreignPool", { pool: name });
  const busy = disks.find((disk) => members.some((member) => member.disk === disk.path) && phraseObjection(disk));
  const objection = busy && phraseObjection(busy);
  return objection && phrase("poolOnBusyDisk", { pool: name, disk: busy.path, objection });
}

/** A pool that is deleted may lie on disks that the manifest does not name. */
function otherDisksOf(doomed: readonly Member[], choices: readonly Choice[], { disks }: Discovery): Choice[] {
  const spec = { settings: { wipe: false, partitions: [] }, path: ["target", "pools"], partitions: [] };
  return disks
    .filter(({ path }) => doomed.some(({ disk }) => disk === path) && !choices.some(({ disk }) => disk.path === path))
    .map((disk) => ({ spec, disk }));
}

function oldReserves(pool: DiscoveredPool | undefined, { disks }: Discovery): Reserve[] {
  const beside = disks.filter(({ path }) => pool?.members.some(({ disk }) => disk === path));
  return (["swap", "dump"] as const).flatMap((role) =>
    beside.flatMap(({ path, partitions }) =>
      partitions
        .filter(({ name }) => name === markingOf(role, "gpt").name)
        .map(({ number }) => ({ role, disk: path, partition: number })),
    ),
  );
}

function noticesOnOldPools({ swap, dump, bootPoolSize }: Target, pools: readonly PoolPlan[]): Phrase[] {
  return pools.flatMap(({ settings, root, members, datasets }) => {
    if (settings.action !== "existing") return [];
    const disks = members.map(({ disk }) => disk).join(", ");
    const hasSizes = swap !== undefined || dump !== "off" || bootPoolSize !== undefined;
    const hasOptions = [...datasets.shared, ...datasets.unmounted].some(
      ({ properties }) => Object.keys(properties).length > 0,
    );
    return [
      root && phrase("loaderReplaced", { disks }),
      root && hasSizes && phrase("sizesStay", { disks }),
      hasOptions && phrase("propertiesStay", { pool: settings.name }),
    ].filter((notice) => notice !== false);
  });
}

/** The signed GRUB reads one fixed file of the ESP. If that is another system's, ours must be an unsigned one. */
function noticesOnEsps(
  plans: readonly DiskPlan[],
  oldRoot: DiscoveredPool | undefined,
  { disks }: Discovery,
): Phrase[] {
  const ofOldRoot = disks.filter(({ path }) => oldRoot?.members.some(({ disk }) => disk === path));
  const kept = [
    ...plans.filter(({ boots }) => boots).flatMap((plan) => plan.kept),
    ...ofOldRoot.flatMap(({ partitions }) => partitions),
  ];
  return kept.some(({ content }) => content?.otherDebian) ? [phrase("unsignedLoader", { script: FIRST_SCRIPT })] : [];
}

function noticesOnReserves({ volumes }: PoolSettings): Phrase[] {
  return volumes
    .filter(({ use, options }) => use !== "none" && Object.keys(options).length > 0)
    .map(({ name, use }) => phrase("volumeOptions", { name, use }));
}

function newMembers({ name }: PoolSettings, disks: readonly DiskPlan[]): Member[] {
  return disks.flatMap(({ before, created }) =>
    created.flatMap(({ member, number }) =>
      member?.pool === name ? [{ disk: before.path, partition: number, vdev: member.vdev }] : [],
    ),
  );
}

function isLost({ disk, partition }: Member, disks: readonly DiskPlan[]): boolean {
  const plan = disks.find(({ before }) => before.path === disk);
  return plan !== undefined && (plan.newTable || plan.destroyed.some(({ number }) => number === partition));
}
