import type { Child, Pool, SpaceOptions } from "../storage/pool.js";
import { lackingFeatures } from "./drivers.js";
import type { Policy } from "./facts.js";
import { familyParents } from "./family.js";
import { isResident } from "./menu.js";
import { ROOT } from "./names.js";
import type { Environment, EnvironmentSnapshot, EnvironmentList } from "./list.js";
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

export async function describe(
  { pool, boot }: System,
  list: EnvironmentList,
  environments: readonly Environment[],
  options: SpaceOptions = {},
): Promise<BootEnvironment[]> {
  const snapshots = new Map<string, EnvironmentSnapshot[]>(environments.map(({ name }) => [name, []]));
  for (const snapshot of list.snapshots) snapshots.get(snapshot.environment)?.push(snapshot);
  const datasetsOf = await measureDatasets(
    pool,
    [
      ...environments.map(({ dataset, children }) => ({ name: dataset, children })),
      ...[...snapshots.values()].flat().map(({ snapshot }) => snapshot),
    ],
    { ...options, inventory: list.inventory },
  );
  const parents = familyParents(list);
  const stored = boot.files();
  const lacking = await lackingFeatures(pool, environments);
  const [running, standard, once] = [list.running, list.default, list.once];

  return environments.map((environment) => {
    const { name, dataset, created, origin, facts } = environment;
    const datasets = datasetsOf(dataset, "", environment);
    return {
      name,
      fmri: `be://${pool.name}/${name}`,
      pool: pool.name,
      uuid: facts.uuid,
      description: facts.description ?? null,
      running: environment === running,
      default: environment === standard,
      once: environment === once,
      bootable: isResident(facts, stored) && !lacking.has(environment),
      mountpoint: datasets[0]?.mountpoint ?? null,
      space: datasets.reduce((sum, { space: bytes }) => sum + bytes, 0),
      ...(datasets.some(({ spaceIncomplete }) => spaceIncomplete) && { spaceIncomplete: true }),
      policies: facts.policies,
      created,
      origin: origin?.slice(ROOT.length + 1) ?? null,
      parent: parents.get(environment)?.name ?? null,
      kernel: facts.bootFiles?.version ?? null,
      kernelArguments: facts.kernelArguments,
      properties: facts.properties ?? {},
      datasets,
      snapshots: (snapshots.get(name) ?? []).map(({ name: full, snapshot }) => ({
        name: full,
        created: snapshot.created,
        datasets: datasetsOf(dataset, full.slice(name.length), snapshot),
      })),
    };
  });
}

/** `suffix` is empty for a boot environment, and `@NAME` for a snapshot of one. */
type Describer = (dataset: string, suffix: string, tree: Pick<Environment, "created" | "children">) => DatasetInfo[];

/** Asks the pool once about all these datasets and snapshots, and their children. */
export async function measureDatasets(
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
