import { GharialError } from "../base/errors.js";
import { type BootEnvironment, measureDatasets } from "../be/describe.js";
import { hasWildcard, matchesGlob } from "../base/glob.js";
import type { Environment, EnvironmentList } from "../be/list.js";
import type { System } from "../be/system.js";
import { type ZoneEnvironment, ZoneEnvironmentList } from "../be/zones.js";
import { type Snapshot, splitSnapshotName } from "../storage/pool.js";
import type { ZoneHost } from "./host.js";
import { RUNTIME_FOLDER } from "./runtime/record.js";
import { GUEST_FOLDER } from "./runtime/staging.js";

/** `bootable` says that it belongs to the host's current boot environment, and `default` that it boots with its parent. */
export interface ZoneBootEnvironment extends BootEnvironment {
  readonly zone: string;
  readonly parentUuid: string;
  /** `be://POOL/NAME`, or `null` for an orphan. */
  readonly parentFmri: string | null;
}

const FMRI = /^zbe:(?:\/\/([^/]*))?\/(.*)$/s;

/** The zones' boot environments at one moment, by the names that a user gives them. */
export class EnvironmentView {
  readonly zones: ZoneEnvironmentList;
  readonly current: Environment;
  readonly #folders: ReadonlyMap<string, string>;

  constructor(
    readonly host: ZoneHost,
    readonly system: System,
    readonly list: EnvironmentList,
    /** The zone from inside which we are asked. It sees no other. */
    readonly caller: string | undefined,
  ) {
    this.zones = new ZoneEnvironmentList(list.inventory);
    this.current = list.current;
    this.#folders = new Map(
      host.store
        .all()
        .flatMap(({ config, installation }) => (installation?.folder ? [[config.name, installation.folder]] : [])),
    );
  }

  /** Takes `zbe://ZONE/NAME` apart. Inside a zone, `NAME` will do. */
  parse(text: string): { zone: string; folder: string; name: string } {
    const [, named, name = text] = FMRI.exec(text) ?? [];
    const zone = named || this.caller;
    if (zone === undefined) throw new GharialError("usage", `"${text}" is not of the form zbe://ZONE/NAME`);
    const folder = this.#folders.get(zone);
    if (this.caller !== undefined && (zone !== this.caller || folder === undefined)) {
      throw new GharialError(
        "no-such-zone",
        `${zone === this.caller ? "this zone has no" : "a zone sees only its own"} boot environments`,
      );
    }
    // A zone that is gone may have left some behind, unless its folder is now another's.
    const isLeft = this.zones.all.some((one) => one.folder === zone) && ![...this.#folders.values()].includes(zone);
    if (folder === undefined && !isLeft)
      throw new GharialError("no-such-zone", `there is no zone "${zone}" with boot environments`);
    return { zone, folder: folder ?? zone, name };
  }

  select(text: string): ZoneEnvironment[] {
    const { folder, name } = this.parse(text);
    const matches = this.zones.all.filter((one) => one.folder === folder && matchesGlob(one.name, name));
    if (matches.length > 0) return matches;
    throw new GharialError("no-such-be", `there is no boot environment "${text}"`);
  }

  get(text: string): ZoneEnvironment {
    if (hasWildcard(text)) throw new GharialError("usage", `"${text}" is a pattern, and this takes a name`);
    return this.select(text)[0] as ZoneEnvironment;
  }

  /** `action` completes "cannot ...". */
  getBootable(text: string, action: string): ZoneEnvironment {
    const environment = this.get(text);
    if (environment.facts.parent === this.current.facts.uuid) return environment;
    throw new GharialError(
      "not-bootable",
      `cannot ${action} ${text}: it belongs to another boot environment of the host`,
    );
  }

  getSnapshot(text: string): Snapshot {
    const [owner, label = ""] = splitSnapshotName(text);
    const name = `${this.get(owner).dataset}@${label}`;
    const found = this.zones.snapshots.find((snapshot) => snapshot.name === name);
    if (found) return found;
    throw new GharialError("no-such-snapshot", `there is no snapshot "${text}"`);
  }

  /** The one that the zone runs from, or else would boot. */
  sourceOf(folder: string): ZoneEnvironment {
    const source =
      this.zones.all.find((one) => one.folder === folder && this.isRunning(one)) ??
      this.zones.activeIn(folder, this.current.facts.uuid);
    if (source) return source;
    throw new GharialError("no-such-be", "the zone has no active boot environment", {
      hint: "Name the one to use with -e.",
    });
  }

  isRunning({ dataset }: ZoneEnvironment): boolean {
    return this.host.active().some((zone) => zone.dataset === dataset);
  }

  zoneOf({ folder }: ZoneEnvironment): string {
    return [...this.#folders].find(([, other]) => other === folder)?.[0] ?? folder;
  }

  /** As it is shown to the caller. */
  nameOf(environment: ZoneEnvironment): string {
    return this.caller === undefined ? `zbe://${this.zoneOf(environment)}/${environment.name}` : environment.name;
  }

  async describe(environments: readonly ZoneEnvironment[], exact: boolean | undefined): Promise<ZoneBootEnvironment[]> {
    const { pool } = this.system;
    const snapshots = this.zones.snapshots.filter(({ dataset }) => environments.some((one) => one.dataset === dataset));
    const trees = [...environments.map(({ dataset, children }) => ({ name: dataset, children })), ...snapshots];
    const datasetsOf = await measureDatasets(pool, trees, { exact, inventory: this.list.inventory });
    const running = new Set(this.host.active().map(({ dataset }) => dataset));
    return environments.map((environment) => {
      const { dataset, created, origin, facts } = environment;
      const [name, zone, parent] = [
        this.nameOf(environment),
        this.zoneOf(environment),
        this.list.withUuid(facts.parent),
      ];
      const datasets = datasetsOf(dataset, "", environment).map((info) => ({
        ...info,
        mountpoint: this.#seenByCaller(info.mountpoint, environment, running.has(dataset)),
      }));
      return {
        ...{
          name,
          zone,
          created,
          datasets,
          pool: pool.name,
          uuid: facts.uuid,
          fmri: `zbe://${zone}/${environment.name}`,
        },
        ...{ parentUuid: facts.parent, parentFmri: parent ? `be://${pool.name}/${parent.name}` : null },
        ...{ running: running.has(dataset), default: this.zones.isActive(environment), once: false },
        ...{ bootable: parent === this.current, policies: ["static"], kernel: null, kernelArguments: [] },
        parent: null,
        description: facts.description ?? null,
        properties: facts.properties ?? {},
        mountpoint: datasets[0]?.mountpoint ?? null,
        space: datasets.reduce((sum, { space }) => sum + space, 0),
        origin: origin?.split("/")[1] === environment.folder ? (origin.split("/").at(-1) ?? null) : null,
        snapshots: snapshots
          .filter((snapshot) => snapshot.dataset === dataset)
          .map((snapshot) => {
            const suffix = snapshot.name.slice(dataset.length);
            return { name: name + suffix, created: snapshot.created, datasets: datasetsOf(dataset, suffix, snapshot) };
          }),
      };
    });
  }

  #seenByCaller(mountpoint: string | null, { name }: ZoneEnvironment, isRunning: boolean): string | null {
    if (this.caller === undefined || mountpoint === null) return mountpoint;
    if (isRunning) return "/";
    return mountpoint.startsWith(RUNTIME_FOLDER) ? `${GUEST_FOLDER}/mnt/${name}` : null;
  }
}
