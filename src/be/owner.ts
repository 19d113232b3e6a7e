// Boot environments belong to the host or to zones. `operations.ts` works on both, and an `Owner` supplies what differs.
import type { GharialError } from "../base/errors.js";
import type { Snapshot } from "../storage/pool.js";
import type { NewEnvironmentOptions, NewFacts } from "./create.js";
import type { Describable, Status } from "./describe.js";
import type { AnyEnvironment } from "./list.js";
import type { UnmountOptions } from "./mount.js";
import type { SnapshotSource, TakenSnapshot } from "./snapshots.js";

/** What the caller has seen of a boot environment. A member that is left out is not checked. */
export interface Expected {
  readonly uuid: string;
  readonly default?: boolean;
  readonly once?: boolean;
  /** The uuid of the update that waits for its trial boot, or `null` if none does. */
  readonly waitingUpdate?: string | null;
}

/** A person decides on what a list showed some time ago. The change must not hit something else that has the name by now. */
export interface Precondition {
  /** It is checked under the pool's lock. If it no longer holds, the change fails with the code `changed`. */
  readonly expected?: Expected;
}

/** A boot environment that is about to be cloned. */
export interface ClonePlan<E extends AnyEnvironment> {
  readonly source: E;
  /** The snapshot of `source` that it is made from. */
  readonly origin: SnapshotSource;
  /** The user named that snapshot. Otherwise it was taken just now. */
  readonly isNamed: boolean;
  readonly fresh: NewFacts;
  readonly depth?: number;
  /** These overrule the facts that it would have. */
  readonly overrides?: Partial<E["facts"]>;
}

/** The boot environments of the host, or those of its zones, at one moment. Each `text` is a name as the user gave it. */
export interface Owner<E extends AnyEnvironment, S extends Status = Status> extends Describable<E, S> {
  /** With those that are incomplete, oldest first. */
  readonly all: readonly E[];

  // Names, and where the datasets lie.

  /** Those that match a name or a pattern, which must be some. By default, all that the user may see. */
  select(text?: string): readonly E[];
  /** With a `verb`, which completes "cannot ...", it must be one that may be changed. */
  get(text: string, verb?: string): E;
  getSnapshot(text: string): Snapshot;
  /** What the new boot environment `text` is cloned from. */
  sourceOf(text: string, from: string | undefined): { source: E; snapshot?: Snapshot };
  /** Its dataset under a new name, which must be valid and free. */
  renamedDataset(environment: E, text: string): string;

  // What must not be done.

  refuseRunning(environment: E, verb: string, hint?: string): void;
  refuseChanged(text: string, expected: Expected): void;
  /** For a snapshot that is to be destroyed, although these boot environments need it. */
  hasClonesError(snapshot: string, clones: readonly E[]): GharialError;

  // The facts, and what boots.

  /** An automatic one, which lasts only while something needs it. */
  takeSnapshot(environment: E): Promise<TakenSnapshot>;
  /** Makes the datasets, with the owner's facts on them. */
  clone(text: string, plan: ClonePlan<E>): Promise<E>;
  /** The line that starts the stream of this snapshot. */
  exportHeader(environment: E, snapshot: SnapshotSource): Promise<object>;
  /** Makes the datasets from a stream, with the owner's facts on them. */
  receive(text: string, fd: number, options: NewEnvironmentOptions): Promise<E>;
  /** Checks that the name is free, calls `make`, and lets the result boot as `options` say. */
  add(text: string, options: NewEnvironmentOptions, make: () => Promise<E>): Promise<void>;
  /** Throws if something needs the boot environment to boot. Otherwise returns what destroys it. */
  prepareRemoval(environment: E): Promise<() => Promise<void>>;
  unmount(environment: E, options: UnmountOptions): Promise<void>;
  /** Runs `work`, which renames the boot environment or rolls it back to `snapshot`, and keeps the boot menu right. */
  whileOutOfUse(environment: E, work: () => Promise<void>, snapshot?: Snapshot): Promise<void>;
}
