// The boot environments of zones. Each belongs to one of the host's, and is cloned and destroyed with it.
import { randomUUID } from "node:crypto";
import { GharialError } from "../base/errors.js";
import { matchGroups } from "../base/parse.js";
import type { Inventory, Pool, Properties, Snapshot } from "../storage/pool.js";
import { decodeSnapshotFacts, decodeZoneFacts, encodeFacts, snapshotsAwaitedBy, type ZoneFacts } from "./facts.js";
import { amend, type Environment, type EnvironmentList } from "./list.js";
import { automaticSnapshotName, nextName, ROOT } from "./names.js";
import { isHeld, labelsOf, recordSnapshot, refuseHeld, type TakenSnapshot } from "./snapshots.js";

/** Holds all the datasets of zones. */
export const ZONES = "zones";
/** The fact that marks a dataset which was made for a zone's data. It belongs to no boot environment. */
export const LENT = "lent";
const FIRST_NAME = "zbe";
const DATASET = new RegExp(`^${ZONES}/([^/]+)/${ROOT}/([^/]+)$`);

export interface ZoneEnvironment extends Environment<ZoneFacts> {
  /** Where its zone keeps its datasets: the name that the zone had when it was installed. */
  readonly folder: string;
}

/** The zones' boot environments at one moment, oldest first. */
export class ZoneEnvironmentList {
  readonly all: readonly ZoneEnvironment[];

  constructor(readonly inventory: Inventory) {
    this.all = inventory.datasets.flatMap(({ name: dataset, created, children, origin, facts: stored }) => {
      const place = matchGroups(dataset, DATASET, 2);
      const facts = place && decodeZoneFacts(stored);
      return facts ? [{ folder: place[0], name: place[1], dataset, created, children, origin, facts }] : [];
    });
  }

  static async read(pool: Pool): Promise<ZoneEnvironmentList> {
    return new ZoneEnvironmentList(await pool.list());
  }

  get snapshots(): Snapshot[] {
    return this.inventory.snapshots.filter(({ dataset }) => DATASET.test(dataset));
  }

  /** What follows the `@` of each snapshot. */
  get labels(): string[] {
    return labelsOf(this.snapshots);
  }

  /** Those that belong to the host's boot environment with this uuid. */
  of(parent: string): ZoneEnvironment[] {
    return this.all.filter(({ facts }) => facts.parent === parent);
  }

  /** For each zone, the one that boots with that boot environment. */
  activeOf(parent: string): ZoneEnvironment[] {
    return this.of(parent).filter((environment) => this.isActive(environment));
  }

  activeIn(folder: string, parent: string): ZoneEnvironment | undefined {
    const marked = this.of(parent).filter((other) => other.folder === folder && other.facts.active !== undefined);
    return marked.sort((a, b) => (a.facts.active ?? 0) - (b.facts.active ?? 0)).at(-1);
  }

  isActive(environment: ZoneEnvironment): boolean {
    return this.activeIn(environment.folder, environment.facts.parent) === environment;
  }

  snapshotWithUuid(uuid: string | undefined): Snapshot | undefined {
    return uuid === undefined
      ? undefined
      : this.snapshots.find(({ facts }) => decodeSnapshotFacts(facts).uuid === uuid);
  }

  /** `zbe`, and then `zbe-1` and so on. */
  freeName(folder: string): string {
    const taken = this.all.filter((other) => other.folder === folder).map(({ name }) => name);
    return taken.length === 0 ? FIRST_NAME : nextName(FIRST_NAME, taken);
  }
}

export function zoneDataset(folder: string, name: string): string {
  return `${ZONES}/${folder}/${ROOT}/${name}`;
}

/** Without a label it is an automatic one, which lasts only while something needs it. */
export async function snapshotZone(pool: Pool, { dataset }: ZoneEnvironment, label?: string): Promise<TakenSnapshot> {
  const chosen = label ?? automaticSnapshotName(new Set((await ZoneEnvironmentList.read(pool)).labels));
  return recordSnapshot(pool, `${dataset}@${chosen}`, { automatic: label === undefined || undefined });
}

export interface NewZoneEnvironment {
  readonly folder: string;
  /** By default the next free one. */
  readonly name?: string;
  readonly facts: Omit<ZoneFacts, "uuid">;
  /** A snapshot to clone. Without one it is empty. */
  readonly origin?: string;
  readonly properties?: Properties;
}

export async function createZoneEnvironment(pool: Pool, wanted: NewZoneEnvironment): Promise<ZoneEnvironment> {
  const { folder, origin, properties, name = (await ZoneEnvironmentList.read(pool)).freeName(folder) } = wanted;
  const dataset = zoneDataset(folder, name);
  const facts = { ...wanted.facts, uuid: randomUUID() };
  const options = { facts: encodeFacts(facts), properties };
  await (origin === undefined ? pool.create(dataset, options) : pool.clone(origin, dataset, options));
  return { folder, name, dataset, origin, created: new Date(), children: [], facts };
}

/** The first write decides, since its number outranks that of the boot environment that was active. */
export async function activateZone(pool: Pool, environment: ZoneEnvironment): Promise<void> {
  const siblings = (await ZoneEnvironmentList.read(pool))
    .of(environment.facts.parent)
    .filter(
      ({ folder, dataset, facts }) => folder === environment.folder && dataset !== environment.dataset && facts.active,
    );
  await amend({ pool }, environment, { active: 1 + Math.max(0, ...siblings.map(({ facts }) => facts.active ?? 0)) });
  for (const sibling of siblings) await amend({ pool }, sibling, { active: undefined });
}

/** Gives `parent` a clone of a zone, that knows from where to carry later changes over. */
export async function cloneZoneFor(
  pool: Pool,
  parent: string,
  source: ZoneEnvironment,
  more: Partial<ZoneFacts> = {},
): Promise<ZoneEnvironment> {
  const origin = await snapshotZone(pool, source);
  const facts = {
    parent,
    active: 1,
    carryOver: { from: source.facts.uuid, base: origin.facts.uuid, format: 2 as const },
    ...more,
  };
  return createZoneEnvironment(pool, { folder: source.folder, origin: origin.name, facts });
}

/** Clones the zones of `source` for the boot environment that `make` then makes, so that both are there or neither. */
export async function withClonedZones(
  pool: Pool,
  list: EnvironmentList,
  { source, uuid }: { readonly source: Environment; readonly uuid: string },
  make: () => Promise<void>,
): Promise<void> {
  // A copy of an update that has yet to boot lacks the same changes.
  const isPending = source.facts.carryOver !== undefined && source !== list.running;
  const clones: ZoneEnvironment[] = [];
  for (const zone of new ZoneEnvironmentList(list.inventory).activeOf(source.facts.uuid)) {
    const inherited = isPending && { carryOver: zone.facts.carryOver };
    clones.push(await cloneZoneFor(pool, uuid, zone, { tentative: true, ...inherited }));
  }
  await make();
  for (const clone of clones) await amend({ pool }, clone, { tentative: undefined });
}

/** If this is cut short, `sweepZones` finishes it or takes it back. */
export async function destroyWithZones(pool: Pool, { dataset, facts }: Environment): Promise<void> {
  const zones = (await ZoneEnvironmentList.read(pool)).of(facts.uuid);
  for (const zone of zones) await amend({ pool }, zone, { tentative: true });
  await pool.destroy(dataset);
  for (const zone of zones) await pool.destroy(zone.dataset);
}

export async function refuseZonesInUse(pool: Pool, list: EnvironmentList, { name, facts }: Environment): Promise<void> {
  const zones = new ZoneEnvironmentList(list.inventory).of(facts.uuid);
  for (const { dataset, mountpoint } of zones.length > 0 ? await pool.mounts() : []) {
    const zone = zones.find((other) => `${dataset}/`.startsWith(`${other.dataset}/`));
    if (!zone) continue;
    throw new GharialError("be-mounted", `${name} has the zone ${zone.folder}, which is mounted on ${mountpoint}`, {
      hint: "Halt that zone, or unmount its boot environment.",
    });
  }
  for (const zone of zones) refuseHeld(pool, zone.dataset, `the zone ${zone.folder} of ${name}`);
}

function isAwaited(parent: Environment | undefined): boolean {
  return parent?.facts.carryOver !== undefined || parent?.facts.incomplete === true;
}

/** Finishes or takes back what a killed command left, and destroys spent snapshots. Returns whether it changed anything. */
export async function sweepZones(pool: Pool, list: EnvironmentList): Promise<boolean> {
  const zones = new ZoneEnvironmentList(list.inventory);
  if (zones.all.length === 0) return false;
  const tentative = zones.all.filter(({ facts }) => facts.tentative);
  for (const zone of tentative) {
    if (list.withUuid(zone.facts.parent)) await amend({ pool }, zone, { tentative: undefined });
    else await pool.destroy(zone.dataset);
  }
  if (tentative.length > 0) return true;

  const needed = new Set(
    zones.all.flatMap(({ origin, facts }) =>
      isAwaited(list.withUuid(facts.parent)) ? [origin, ...snapshotsAwaitedBy(facts)] : [origin],
    ),
  );
  const spent = zones.snapshots.filter(({ name, facts }) => {
    const { automatic, uuid } = decodeSnapshotFacts(facts);
    return automatic && !needed.has(name) && !(uuid && needed.has(uuid)) && !isHeld(pool, name);
  });
  for (const { name } of spent) await pool.destroy(name);
  return spent.length > 0;
}
