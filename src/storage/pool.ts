import type { Operation } from "../base/log.js";
import type { MountSpec } from "../base/namespace.js";
import type { Tree } from "../base/tree.js";
import type { KeyStore } from "../block/key-store.js";
import type { UnlockOptions } from "../block/luks/keyring.js";
import type { FstabEntry, MountEntry } from "../block/mounts.js";
import type { PassphraseSource } from "../block/passphrase.js";

/** Each has a folder here, and its `Backend` in `backends.ts`. */
export const POOL_TYPES = ["btrfs", "zfs"] as const;
export type PoolType = (typeof POOL_TYPES)[number];

/** What the layers above note on a dataset or snapshot. */
export type Facts = Readonly<Record<string, string>>;

/** Settings of the file system, such as `compression`. A backend refuses those that it lacks. */
export type Properties = Readonly<Record<string, string>>;

/** A dataset inside another, which is snapshotted, cloned and destroyed with it. */
export interface Child {
  /** Where it shows in its dataset, such as `var/lib/machines`. */
  readonly path: string;
  readonly created: Date;
}

export interface Dataset {
  /** Without the pool's name: `ROOT/debian`, `shared/home`. */
  readonly name: string;
  readonly created: Date;
  readonly facts: Facts;
  /** Parents come before their children. */
  readonly children: readonly Child[];
  /** The snapshot that it was cloned from, while that exists. */
  readonly origin: string | undefined;
  /** Set on a shared dataset: where every system of the pool mounts it. */
  readonly mountpoint: string | undefined;
}

export interface Snapshot {
  /** `ROOT/debian@install`. */
  readonly name: string;
  readonly dataset: string;
  readonly created: Date;
  readonly facts: Facts;
  readonly children: readonly Child[];
}

/** Only what carries our tag, oldest first. */
export interface Inventory {
  readonly datasets: readonly Dataset[];
  readonly snapshots: readonly Snapshot[];
  /** A change is under way, or was interrupted and needs `recover`. */
  readonly hasLeftovers: boolean;
}

export interface DatasetOptions {
  readonly facts?: Facts;
  readonly properties?: Properties;
}

export interface CreateOptions extends DatasetOptions {
  /** Makes it a shared dataset. */
  readonly mountpoint?: string;
  /** Of its top folder; 0755 by default. */
  readonly mode?: number;
}

export interface SendOptions extends Operation {
  /** What follows the `@` of an earlier snapshot of the same dataset. The stream is an increment to that one. */
  readonly base?: string;
}

export interface ReceiveOptions extends Omit<CreateOptions, "mode">, Operation {
  /** Keeps what was sent as a snapshot with this after its `@`, so that an increment can follow. */
  readonly keepAs?: string;
}

export interface CloneOptions extends DatasetOptions {
  /** How many levels of children come along; all by default. The others become empty folders. */
  readonly depth?: number;
}

/** The files of a dataset or snapshot, with its children in place. For `node:fs`: a tool needs a real mount. */
export interface DatasetFiles extends AsyncDisposable {
  readonly root: string;
}

export interface PlannedMount extends MountSpec {
  /** Relative to the dataset's top, which is the empty string. */
  readonly path: string;
}

export interface PlanOptions {
  /** The mounts are to outlive this process, which not every way of reaching a pool allows. */
  readonly lasting?: boolean;
}

export interface Capacity {
  readonly size: number;
  readonly free: number;
  /** Set if a new member must have a certain size, however little the pool holds. */
  readonly leastMember?: number;
}

export interface DatasetMount {
  readonly dataset: string;
  readonly mountpoint: string;
}

export interface PoolLockOptions {
  /** Locks this dataset or snapshot only, and not the pool. */
  readonly dataset?: string;
  readonly shared?: boolean;
}

export interface SpaceOptions {
  /** Commits all files, and takes as long as current figures need. Otherwise a backend may answer with its last ones. */
  readonly exact?: boolean;
  /** Is given each name whose figure is from an earlier state, or from a count that has not reached its end. */
  readonly onIncomplete?: (name: string) => void;
  /** The listing that the names come from, which spares a backend a second look. */
  readonly inventory?: Inventory;
}

export interface Health {
  readonly members: readonly Member[];
  /** All members are there, but some of the data is not known to be on each. */
  readonly needsRepair: boolean;
}

export interface Member {
  /** Nothing, if it is missing. */
  readonly device: string | undefined;
  /** Failed reads, writes and checksums since the last repair. */
  readonly errors: number;
  /** It has missed writes, so the other members hold the only good copy until a repair. */
  readonly isStale?: boolean;
}

/** Where each system brings a driver of its own for the pool, that can be missing or too old. */
export interface Drivers {
  /** Describes the driver of the system at `root`, or throws `no-driver` if this kernel of it cannot load one. */
  examine(root: string, kernel: string): Promise<string | undefined>;
  /** The features that the pool uses and that each of these drivers lacks, if any. */
  lacking(drivers: readonly string[]): Promise<ReadonlyMap<string, readonly string[]>>;
}

/** Block devices that live in the pool. */
export interface Volumes {
  list(): Promise<string[]>;
  create(name: string, size: number | "max", properties: Properties): Promise<void>;
  destroy(name: string): Promise<void>;
}

/**
 * A pool's datasets and snapshots. After a kill or a power cut each change is whole or absent, and changes last in
 * the order in which they were made.
 */
export interface Datasets {
  list(): Promise<Inventory>;
  /** The bytes that each dataset, child (`DATASET/PATH`) or snapshot adds to what it was made from. */
  space(names: readonly string[], options?: SpaceOptions): Promise<ReadonlyMap<string, number>>;

  create(name: string, options?: CreateOptions): Promise<void>;
  createChild(dataset: string, path: string, properties?: Properties): Promise<void>;
  /** Replaces all of a dataset's facts. */
  setFacts(dataset: string, facts: Facts): Promise<void>;
  /** `name` is `DATASET@SNAPSHOT`. */
  snapshot(name: string, facts?: Facts): Promise<void>;
  clone(snapshot: string, name: string, options?: CloneOptions): Promise<void>;
  /** Returns an unmounted dataset's files, and not its facts. A backend may refuse while later snapshots exist. */
  rollback(snapshot: string): Promise<void>;
  rename(dataset: string, name: string): Promise<void>;
  /** Destroys a snapshot, or a dataset with its snapshots. Clones of them survive. */
  destroy(name: string): Promise<void>;
  /** Tells the pool which system boots by default. That one may take over the older snapshots of its ancestors. */
  makeDefault?(dataset: string): Promise<void>;
  /** Returns once the changes above will outlast a power cut. With `files`, so will all that was written to files. */
  commit(options?: { readonly files?: boolean }): Promise<void>;

  /** Nothing, if someone else holds the lock. It ends with its holder. */
  tryLock(options?: PoolLockOptions): Disposable | undefined;
  /** Clears away what interrupted changes left. The caller holds the pool's lock. */
  recover(): Promise<void>;
}

/** The ways to reach the files of a pool's datasets. */
export interface DatasetAccess {
  open(name: string): Promise<DatasetFiles>;
  /**
   * The files and folders whose inodes have changed since `snapshot`, and perhaps others, at a cost that follows their
   * number. `later` is a later snapshot of its dataset, or comes from a clone of it. A path has one character for each
   * byte, and the top is the empty string. Nothing, if the pool cannot tell or there are more than `limit`.
   */
  changeHints(snapshot: string, later: string, limit?: number): Promise<string[] | undefined>;
  /** The mounts that show a dataset with its children, in order. */
  planMounts(dataset: string, options?: PlanOptions): Promise<PlannedMount[]>;
  /** Where datasets are mounted, as this process sees it. */
  mounts(): Promise<DatasetMount[]>;
  /** The dataset that this machine was booted from, if it is in this pool. */
  runningDataset(): Promise<string | undefined>;
}

/** Datasets as streams of bytes, for backups and exports. */
export interface Streams {
  /** Writes a snapshot, with its children, to an open file or pipe. It needs no lock on the pool. */
  send(snapshot: string, fd: number, options?: SendOptions): Promise<void>;
  /** Makes a dataset of what `send` wrote. */
  receive(name: string, fd: number, options?: ReceiveOptions): Promise<void>;
  /**
   * Makes a snapshot of an increment, and gives its files to the dataset. The dataset's latest snapshot must have been
   * received from the increment's base. As in a rollback, what was written to the dataset since then is lost.
   */
  receiveIncrement(snapshot: string, fd: number, operation?: Operation): Promise<void>;
}

/** The devices of a pool. A pool on one device is a mirror with one member. */
export interface Mirror {
  health(): Promise<Health>;
  /** Makes the pool a mirror. `repair` then copies the data, while the pool stays in use. */
  attach(device: string, operation?: Operation): Promise<void>;
  /** Puts a device in the place of a member, by default the missing one. */
  replace(member: string | undefined, device: string, operation?: Operation): Promise<void>;
  /** Checks all data, and sees to it that each member has a good copy. */
  repair(operation?: Operation): Promise<void>;
}

/** A pool of datasets, whatever its file system. Code that needs only one of its parts asks for that part. */
export interface Pool extends Datasets, DatasetAccess, Streams, Mirror, AsyncDisposable {
  readonly type: PoolType;
  readonly name: string;
  readonly uuid: string;
  /** Tells it from copies of it for as long as it is in use. It is the uuid, unless a copy was in use first. */
  readonly instance?: string;
  readonly readOnly: boolean;
  readonly drivers?: Drivers;
  readonly volumes?: Volumes;
  /**
   * Set where files are slow to reach one by one. It replaces all of a dataset's files with a tar archive, which
   * `write` puts into an open file.
   */
  readonly unpack?: (dataset: string, write: (fd: number) => Promise<void>, operation?: Operation) => Promise<void>;

  capacity(): Promise<Capacity>;
  isEncrypted?(): Promise<boolean>;
  /** For a pool that encrypts by itself, and does not lie on LUKS. */
  keyStore?(options: UnlockOptions): KeyStore;

  /** The entries for the shared datasets, and for `/` if it needs one. They suit every system of the pool alike. */
  fstab(): Promise<FstabEntry[]>;
  /** For a data pool that its entries in the fstab may not be enough to open: has `system` open it at each boot. */
  openAtBoot?(system: Tree): Promise<void>;
  /** What makes a kernel take this dataset as its root. */
  kernelArguments(dataset: string): string[];
}

export interface PoolSpec {
  readonly type: PoolType;
  readonly name: string;
  /** Several make a mirror. Whatever they hold is lost. */
  readonly devices: readonly string[];
  /** Spreads the data over the devices, without redundancy. Only for a pool that no system boots from. */
  readonly striped?: boolean;
  /** For a pool on LUKS, whose headers name it before it is made. */
  readonly uuid?: string;
  /** Arranges the same devices in other ways. This and all below are only for a backend that has the like. */
  readonly groups?: readonly DeviceGroup[];
  /** Of the pool itself. */
  readonly properties?: Properties;
  /** Encrypts all its datasets. */
  readonly passphrase?: string;
  /** The Debian release that must be able to read it. */
  readonly suite?: string;
}

export interface DeviceGroup {
  readonly kind: "none" | "mirror" | "raidz" | "raidz2" | "raidz3" | "log" | "logmirror" | "cache" | "spare";
  readonly devices: readonly string[];
}

export interface Access extends Operation {
  /** The cache folder, if it is not the usual one. */
  readonly cache?: string;
}

/** The properties that a new pool's datasets and volumes are to have. */
export interface PropertySets {
  readonly datasets: readonly Properties[];
  readonly volumes: readonly Properties[];
}

export interface OpenOptions extends Access {
  /** Of an encrypted pool. By default, what the file in `GHARIAL_PASSPHRASE_FILE` holds. */
  readonly passphrase?: PassphraseSource;
  /**
   * Allows changes to a mirror that lacks a member. Otherwise that is opened read-only, since two halves that have
   * each been changed alone cannot be joined again.
   */
  readonly degraded?: boolean;
}

/** One kind of pool. */
export interface Backend {
  /** The `TYPE` that blkid gives a device of such a pool. */
  readonly signature: string;
  /** The programs that making a pool needs. */
  readonly tools: readonly string[];
  /** The Debian packages that a system needs to boot from such a pool and look after it. */
  readonly packages: readonly string[];
  /** Any other kind of pool is encrypted by LUKS beneath it. */
  readonly canEncrypt?: boolean;
  /** Set if GRUB's drivers can read the pool. Discovery then lists its datasets and snapshots without a mount. */
  readonly readableByGrub?: { readonly snapshotFolder: string };
  /** Whether this machine lacks the driver, and so reaches such pools through a helper guest. */
  needsHelperGuest?(): Promise<boolean>;
  /** Its driver is compiled for each system, and so is not signed by anyone whom the firmware trusts. */
  readonly hasOwnDriver?: boolean;
  /** Throws if a dataset of this kind cannot have these. */
  checkProperties(properties: Properties): void;
  /** Throws what making such a pool would, for properties that `checkProperties` cannot judge. It touches no disk. */
  dryRun?(spec: Pick<PoolSpec, "name" | "properties">, sets: PropertySets, access: Access): Promise<void>;
  create(spec: PoolSpec, access?: Access): Promise<Pool>;
  /** Nothing, if the devices hold no pool of this kind. */
  open(devices: readonly string[], options?: OpenOptions): Promise<Pool | undefined>;
  /** Reads what `send` wrote to its end, and throws if it is damaged. It needs neither a pool nor root. */
  checkStream(fd: number, operation: Operation): Promise<void>;
  /** A device of each pool that has this name. */
  find(name: string): Promise<string[]>;
  /** For a kind of pool whose devices the kernel does not list: the name under which this machine has it open. */
  openedAs?(pool: { readonly uuid?: string; readonly label?: string }): string | undefined;
  /** For a kind of pool that stays open when the process that opened it is killed. */
  closeAbandoned?(operation: Operation): Promise<void>;
  /** Whether this mount of its kind shows a system's dataset. */
  isSystem(mount: MountEntry): boolean;
  /** A device of the pool that this is mounted from. */
  deviceOf(mount: MountEntry): Promise<string | undefined>;
}

export function splitSnapshotName(name: string): [dataset: string, snapshot: string | undefined] {
  const at = name.indexOf("@");
  return at < 0 ? [name, undefined] : [name.slice(0, at), name.slice(at + 1)];
}

/** For a name that must be a snapshot's. The label is what follows the `@`. */
export function snapshotParts(name: string): { dataset: string; label: string } {
  const [dataset, label] = splitSnapshotName(name);
  if (label === undefined) throw new Error(`${name} is not the name of a snapshot`);
  return { dataset, label };
}
