import { basename, dirname } from "node:path";
import type { Child, Inventory, Pool, Snapshot, SpaceOptions } from "../storage/pool.js";
import type { Policy } from "./facts.js";
import type { AnyEnvironment, Environment } from "./list.js";
import type { System } from "./system.js";

export interface DatasetInfo {
  /** With the pool's name: `rpool/ROOT/debian/var`. */
  readonly name: string;
  readonly mountpoint: string | null;
  /** The bytes that it adds to what it was made from. */
  readonly space: number;
  /** Set while `space` is still being counted, and may be far from right. */
  readonly spaceIncomplete?: true;
  readonly created: Date;
}

export interface SnapshotInfo {
  /** `BE@NAME`. */
  readonly name: string;
  /** One for each dataset that the boot environment had. */
  readonly datasets: readonly DatasetInfo[];
  readonly created: Date;
}

export interface BootEnvironment {
  readonly name: string;
  /** `be://POOL/NAME`. */
  readonly fmri: string;
  readonly pool: string;
  readonly uuid: string;
  readonly description: string | null;
  readonly running: boolean;
  /** Boots whenever nothing is set to boot once. */
  readonly default: boolean;
  /** Boots next time only. */
  readonly once: boolean;
  /** The boot pool has its kernel, so that it is in the menu, and it is not too old for the pool's features. */
  readonly bootable: boolean;
  readonly mountpoint: string | null;
  /** The sum over its datasets. */
  readonly space: number;
  /** Set if it is so for one of its datasets. */
  readonly spaceIncomplete?: true;
  readonly policies: readonly Policy[];
  readonly created: Date;
  /** The snapshot that it was cloned from, while that exists. */
  readonly origin: string | null;
  /** The boot environment that it was made from, or once that is destroyed, the nearest ancestor that is left. */
  readonly parent: string | null;
  readonly kernel: string | null;
  readonly kernelArguments: readonly string[];
  readonly properties: Readonly<Record<string, string>>;
  /** Its root dataset comes first. */
  readonly datasets: readonly DatasetInfo[];
  readonly snapshots: readonly SnapshotInfo[];
}

/** The members that mean something else for the host than for a zone. Those that are left out have a default. */
export type Status = Pick<BootEnvironment, "fmri" | "running" | "default" | "bootable"> & Partial<BootEnvironment>;

/** What `describe` needs of an `Owner`. */
export interface Describable<E extends AnyEnvironment, S extends Status> {
  readonly system: System;
  readonly inventory: Inventory;
  /** As the user is shown it. */
  nameOf(environment: E): string;
  /** Reads at once what it takes to tell the status of any of these. */
  readStatus(environments: readonly E[]): Promise<(environment: E) => S>;
  /** Where the user sees one of the host's mount points, if that is somewhere else. */
  mountpointAsSeen?(mountpoint: string, environment: E): string | null;
}

export async function describe<E extends AnyEnvironment, S extends Status>(
  owner: Describable<E, S>,
  environments: readonly E[],
  options: SpaceOptions = {},
): Promise<(BootEnvironment & S)[]> {
  const { pool } = owner.system;
  const { inventory } = owner;
  const snapshots = new Map<string, Snapshot[]>(environments.map(({ dataset }) => [dataset, []]));
  for (const snapshot of inventory.snapshots) snapshots.get(snapshot.dataset)?.push(snapshot);
  const trees = environments.map(({ dataset, children }) => ({ name: dataset, children }));
  const datasetsOf = await measureDatasets(pool, [trees, ...snapshots.values()].flat(), { ...options, inventory });
  const statusOf = await owner.readStatus(environments);

  return environments.map((environment) => {
    const { dataset, created, facts } = environment;
    const name = owner.nameOf(environment);
    const status = statusOf(environment);
    const datasets = datasetsOf(dataset, "", environment).map((info) =>
      owner.mountpointAsSeen && info.mountpoint !== null
        ? { ...info, mountpoint: owner.mountpointAsSeen(info.mountpoint, environment) }
        : info,
    );
    const common: BootEnvironment = {
      name,
      fmri: status.fmri,
      pool: pool.name,
      uuid: facts.uuid,
      description: facts.description ?? null,
      running: status.running,
      default: status.default,
      once: false,
      bootable: status.bootable,
      mountpoint: datasets[0]?.mountpoint ?? null,
      space: datasets.reduce((sum, { space }) => sum + space, 0),
      ...(datasets.some(({ spaceIncomplete }) => spaceIncomplete) && { spaceIncomplete: true }),
      policies: ["static"],
      created,
      origin: localOriginOf(environment),
      parent: null,
      kernel: null,
      kernelArguments: [],
      properties: facts.properties ?? {},
      datasets,
      snapshots: (snapshots.get(dataset) ?? []).map((snapshot) => {
        const suffix = snapshot.name.slice(dataset.length);
        return { name: name + suffix, created: snapshot.created, datasets: datasetsOf(dataset, suffix, snapshot) };
      }),
    };
    return { ...common, ...status };
  });
}

/** The snapshot that it was cloned from, as `BE@NAME`. A snapshot of another zone does not count. */
export function localOriginOf({ dataset, origin }: AnyEnvironment): string | null {
  return origin !== undefined && dirname(origin) === dirname(dataset) ? basename(origin) : null;
}

/** `suffix` is empty for a boot environment, and `@NAME` for a snapshot of one. */
type Describer = (dataset: string, suffix: string, tree: Pick<Environment, "created" | "children">) => DatasetInfo[];

/** Asks the pool once about all these datasets and snapshots, and their children. */
async function measureDatasets(
  pool: Pool,
  trees: readonly { readonly name: string; readonly children: readonly Child[] }[],
  options: SpaceOptions,
): Promise<Describer> {
  const names = trees.flatMap(({ name, children }) => [name, ...children.map(({ path }) => `${name}/${path}`)]);
  const incomplete = new Set<string>();
  const space = await pool.space(names, { ...options, onIncomplete: (name) => incomplete.add(name) });
  const mountpoints = new Map((await pool.mounts()).reverse().map(({ dataset, mountpoint }) => [dataset, mountpoint]));
  return (dataset, suffix, { created, children }) => {
    const top = mountpoints.get(dataset + suffix);
    return [{ path: "", created }, ...children].map((child) => {
      const path = child.path === "" ? "" : `/${child.path}`;
      return {
        name: `${pool.name}/${dataset}${path}${suffix}`,
        mountpoint: top === undefined ? null : (top + path).replace(/^\/\//, "/"),
        space: space.get(dataset + suffix + path) ?? 0,
        ...(incomplete.has(dataset + suffix + path) && { spaceIncomplete: true }),
        created: child.created,
      };
    });
  };
}
