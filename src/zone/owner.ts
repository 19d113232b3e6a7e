// The zones as the owner of boot environments: they lie under `zones/ZONE/ROOT`, and a fact says which of them boots.
import { GharialError } from "../base/errors.js";
import { hasWildcard, matchesGlob } from "../base/glob.js";
import { isNonEmpty, type NonEmpty } from "../base/parse.js";
import { type NewEnvironmentOptions, newFacts } from "../be/create.js";
import type { Status } from "../be/describe.js";
import { encodeFacts } from "../be/facts.js";
import type { Environment, EnvironmentList } from "../be/list.js";
import { mount, type MountOptions, unmountEverywhere, type UnmountOptions } from "../be/mount.js";
import { checkName } from "../be/names.js";
import type { ClonePlan, Expected, Owner } from "../be/owner.js";
import type { TakenSnapshot } from "../be/snapshots.js";
import type { System } from "../be/system.js";
import {
  activateZone,
  createZoneEnvironment,
  snapshotZone,
  zoneDataset,
  type ZoneEnvironment,
  ZoneEnvironmentList,
} from "../be/zones.js";
import { readHeader } from "../storage/framing.js";
import { type Inventory, type Snapshot, splitSnapshotName } from "../storage/pool.js";
import { mountInside, unmountInside } from "./environment-mounts.js";
import type { ZoneHost } from "./host.js";
import { RUNTIME_FOLDER } from "./runtime/record.js";
import { GUEST_FOLDER } from "./runtime/staging.js";

/** `bootable` says that it belongs to the host's current boot environment, and `default` that it boots with its parent. */
export interface ZoneStatus extends Status {
  readonly zone: string;
  readonly parentUuid: string;
  /** `be://POOL/NAME`, or `null` for an orphan. */
  readonly parentFmri: string | null;
}

const FMRI = /^zbe:(?:\/\/([^/]*))?\/(.*)$/s;
const STREAM = { gharial: "zone-boot-environment", format: 1 };
/** Boot environments and snapshots together, so that a zone cannot make the host's commands slow. */
const MOST_FROM_INSIDE = 256;

export class ZoneOwner implements Owner<ZoneEnvironment, ZoneStatus> {
  readonly inventory: Inventory;
  readonly all: readonly ZoneEnvironment[];
  readonly #zones: ZoneEnvironmentList;
  /** The host's boot environment whose zones are in force. */
  readonly #current: Environment;
  /** By the zone's name. */
  readonly #folders: ReadonlyMap<string, string>;
  readonly #running: ReadonlySet<string | undefined>;

  constructor(
    private readonly host: ZoneHost,
    readonly system: System,
    private readonly list: EnvironmentList,
    /** The zone from inside which we are asked. It sees no other. */
    private readonly caller: string | undefined,
  ) {
    this.inventory = list.inventory;
    this.#zones = new ZoneEnvironmentList(list.inventory);
    this.all = this.#zones.all;
    this.#current = list.current;
    this.#folders = new Map(
      host.store
        .all()
        .flatMap(({ config, installation }) => (installation?.folder ? [[config.name, installation.folder]] : [])),
    );
    this.#running = new Set(host.active().map(({ dataset }) => dataset));
  }

  select(text?: string): readonly ZoneEnvironment[] {
    return text === undefined && this.caller === undefined ? this.all : this.#matching(text ?? "*");
  }

  get(text: string, verb?: string): ZoneEnvironment {
    if (hasWildcard(text)) throw new GharialError("usage", `"${text}" is a pattern, and this takes a name`);
    const [environment] = this.#matching(text);
    if (verb === undefined || environment.facts.parent === this.#current.facts.uuid) return environment;
    throw new GharialError(
      "not-bootable",
      `cannot ${verb} ${text}: it belongs to another boot environment of the host`,
    );
  }

  getSnapshot(text: string): Snapshot {
    const [owner, label] = splitSnapshotName(text);
    const { dataset } = this.get(owner);
    const found = label && this.inventory.snapshots.find(({ name }) => name === `${dataset}@${label}`);
    if (found) return found;
    throw new GharialError("no-such-snapshot", `there is no snapshot "${text}"`);
  }

  sourceOf(text: string, from: string | undefined): { source: ZoneEnvironment; snapshot?: Snapshot } {
    const { zone, folder } = this.#parse(text);
    if (from === undefined) return { source: this.#runningOrActive(folder) };
    const named = inZone(zone, from);
    const source = this.get(splitSnapshotName(named)[0], "clone");
    if (source.folder === folder)
      return { source, snapshot: named.includes("@") ? this.getSnapshot(named) : undefined };
    throw new GharialError("usage", "the source must be of the same zone", {
      hint: "`zoneadm clone` makes another zone of it.",
    });
  }

  renamedDataset(environment: ZoneEnvironment, text: string): string {
    const { folder, name } = this.#checkNew(inZone(this.zoneOf(environment), text), {});
    if (folder === environment.folder) return zoneDataset(folder, name);
    throw new GharialError("usage", "a boot environment cannot go to another zone");
  }

  zoneOf({ folder }: ZoneEnvironment): string {
    return [...this.#folders].find(([, other]) => other === folder)?.[0] ?? folder;
  }

  nameOf(environment: ZoneEnvironment): string {
    return this.caller === undefined ? this.#fmriOf(environment) : environment.name;
  }

  readStatus(): Promise<(environment: ZoneEnvironment) => ZoneStatus> {
    return Promise.resolve((environment) => {
      const parent = this.list.withUuid(environment.facts.parent);
      return {
        fmri: this.#fmriOf(environment),
        running: this.#running.has(environment.dataset),
        default: this.#zones.isActive(environment),
        bootable: parent === this.#current,
        zone: this.zoneOf(environment),
        parentUuid: environment.facts.parent,
        parentFmri: parent ? `be://${this.system.pool.name}/${parent.name}` : null,
      };
    });
  }

  mountpointAsSeen(mountpoint: string, { name, dataset }: ZoneEnvironment): string | null {
    if (this.caller === undefined) return mountpoint;
    if (this.#running.has(dataset)) return "/";
    return mountpoint.startsWith(RUNTIME_FOLDER) ? `${GUEST_FOLDER}/mnt/${name}` : null;
  }

  refuseRunning(environment: ZoneEnvironment, verb: string): void {
    if (!this.#running.has(environment.dataset)) return;
    throw new GharialError("be-running", `cannot ${verb} ${this.nameOf(environment)}: the zone runs from it`);
  }

  refuseChanged(text: string, { uuid }: Expected): void {
    if (text.includes("@") || this.get(text).facts.uuid === uuid) return;
    throw new GharialError("changed", `${text} is another boot environment by now, so nothing was done`);
  }

  refuseTooMany(folder: string): void {
    const owned = [...this.all, ...this.#zones.snapshots].filter(({ dataset }) => dataset.split("/")[1] === folder);
    if (this.caller === undefined || owned.length < MOST_FROM_INSIDE) return;
    throw new GharialError(
      "too-many",
      `a zone can give itself at most ${MOST_FROM_INSIDE} boot environments and snapshots`,
    );
  }

  /** It names no clone, since one may belong to another zone. */
  hasClonesError(snapshot: string): GharialError {
    return new GharialError("has-clones", `cannot destroy ${snapshot}: another boot environment came from it`);
  }

  takeSnapshot(environment: ZoneEnvironment): Promise<TakenSnapshot> {
    return snapshotZone(this.system.pool, environment);
  }

  clone(text: string, { origin, fresh, overrides }: ClonePlan<ZoneEnvironment>): Promise<ZoneEnvironment> {
    const { folder, name } = this.#parse(text);
    const { description, properties } = fresh.facts;
    const facts = { parent: this.#current.facts.uuid, description, properties, ...overrides };
    return createZoneEnvironment(this.system.pool, {
      folder,
      name,
      origin: origin.name,
      facts,
      properties: fresh.native,
    });
  }

  exportHeader(): Promise<object> {
    return Promise.resolve({ ...STREAM, poolType: this.system.pool.type });
  }

  async receive(text: string, fd: number, options: NewEnvironmentOptions): Promise<ZoneEnvironment> {
    const { pool, log, signal } = this.system;
    const { gharial, format, poolType } = await readHeader(fd);
    if (gharial !== STREAM.gharial || format !== STREAM.format || poolType !== pool.type) {
      throw new GharialError("bad-stream", `the stream is not a zone's boot environment from a ${pool.type} pool`);
    }
    const { uuid, description } = newFacts(options).facts;
    const { folder, name } = this.#parse(text);
    const dataset = zoneDataset(folder, name);
    const facts = { uuid, description, parent: this.#current.facts.uuid };
    await pool.receive(dataset, fd, { facts: encodeFacts(facts), log, signal });
    return { folder, name, dataset, origin: undefined, created: new Date(), children: [], facts };
  }

  async add(text: string, options: NewEnvironmentOptions, make: () => Promise<ZoneEnvironment>): Promise<void> {
    this.#checkNew(text, options);
    const made = await make();
    if (options.activate) await activateZone(this.system.pool, made);
  }

  prepareRemoval(environment: ZoneEnvironment): Promise<() => Promise<void>> {
    if (this.#zones.isActive(environment) && this.list.withUuid(environment.facts.parent)) {
      throw new GharialError("be-active", `cannot destroy ${this.nameOf(environment)}: the zone boots from it`, {
        hint: "Activate another first, or destroy the host's boot environment that it belongs to.",
      });
    }
    return Promise.resolve(() => this.system.pool.destroy(environment.dataset));
  }

  mount(text: string, options: MountOptions): Promise<string> {
    if (this.caller === undefined) return mount(this.system, this.#named(this.get(text)), options, ["nosuid", "nodev"]);
    return mountInside(this.host, this.caller, this.get(text, "mount"), options);
  }

  async unmount(environment: ZoneEnvironment, options: UnmountOptions): Promise<void> {
    this.refuseRunning(environment, "unmount");
    if (this.caller === undefined) await unmountEverywhere(this.system, this.#named(environment), options);
    else await unmountInside(this.host, this.caller, environment, options);
  }

  /** A zone has no boot menu. */
  whileOutOfUse(_environment: ZoneEnvironment, work: () => Promise<void>): Promise<void> {
    return work();
  }

  /** Takes `zbe://ZONE/NAME` apart. Inside a zone, `NAME` will do. */
  #parse(text: string): { zone: string; folder: string; name: string } {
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
    const isLeft = this.all.some((one) => one.folder === zone) && ![...this.#folders.values()].includes(zone);
    if (folder === undefined && !isLeft)
      throw new GharialError("no-such-zone", `there is no zone "${zone}" with boot environments`);
    return { zone, folder: folder ?? zone, name };
  }

  /** Checks that a new boot environment may have this name and these options. */
  #checkNew(text: string, { activate, properties = {} }: NewEnvironmentOptions): { folder: string; name: string } {
    const { folder, name } = this.#parse(text);
    checkName(name);
    if (activate === "once") throw noBootForOnce();
    if (Object.keys(properties).length > 0) refuseCaller(this.caller, "setting properties");
    this.refuseTooMany(folder);
    if (!this.all.some((other) => other.folder === folder && other.name === name)) return { folder, name };
    throw new GharialError("name-taken", `there is a boot environment "${text}" already`);
  }

  #matching(text: string): NonEmpty<ZoneEnvironment> {
    const { folder, name } = this.#parse(text);
    const matches = this.all.filter((one) => one.folder === folder && matchesGlob(one.name, name));
    if (isNonEmpty(matches)) return matches;
    throw new GharialError("no-such-be", `there is no boot environment "${text}"`);
  }

  #runningOrActive(folder: string): ZoneEnvironment {
    const source =
      this.all.find((one) => one.folder === folder && this.#running.has(one.dataset)) ??
      this.#zones.activeIn(folder, this.#current.facts.uuid);
    if (source) return source;
    throw new GharialError("no-such-be", "the zone has no active boot environment", {
      hint: "Name the one to use with -e.",
    });
  }

  #fmriOf(environment: ZoneEnvironment): string {
    return `zbe://${this.zoneOf(environment)}/${environment.name}`;
  }

  #named(environment: ZoneEnvironment): ZoneEnvironment {
    return { ...environment, name: this.nameOf(environment) };
  }
}

export function noBootForOnce(): GharialError {
  return new GharialError("usage", "a zone's boot environment cannot be activated for one boot only");
}

export function refuseCaller(caller: string | undefined, what: string): void {
  if (caller !== undefined) throw new GharialError("not-allowed", `${what} is for the host's administrator`);
}

/** Takes a plain name for one of this zone's. */
function inZone(zone: string, text: string): string {
  return text.startsWith("zbe:") ? text : `zbe://${zone}/${text}`;
}
