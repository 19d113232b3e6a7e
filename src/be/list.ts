import { GharialError } from "../base/errors.js";
import { didYouMean } from "../base/suggest.js";
import type { BootState } from "../boot/state.js";
import { type Dataset, type Inventory, type Snapshot, splitSnapshotName } from "../storage/pool.js";
import {
  type CommonFacts,
  decodeEnvironmentFacts,
  decodeSnapshotFacts,
  encodeFacts,
  type EnvironmentFacts,
  isIncomplete,
  type SnapshotFacts,
} from "./facts.js";
import { checkName, parseFmri, ROOT } from "./names.js";
import type { System } from "./system.js";

/** One of the host's boot environments, unless it has other facts. */
export interface Environment<Facts extends CommonFacts = EnvironmentFacts>
  extends Pick<Dataset, "created" | "children" | "origin"> {
  readonly name: string;
  /** The pool's name for it. */
  readonly dataset: string;
  readonly facts: Facts;
}

/** A boot environment of the host, or of a zone. */
export type AnyEnvironment = Environment<CommonFacts>;

export interface EnvironmentSnapshot {
  /** `BE@NAME`. */
  readonly name: string;
  readonly environment: string;
  readonly snapshot: Snapshot;
  readonly facts: SnapshotFacts;
}

/** The boot environments of a system at one moment, oldest first. */
export class EnvironmentList {
  private constructor(
    readonly poolName: string,
    readonly inventory: Inventory,
    /** With those that are incomplete. */
    readonly all: readonly Environment[],
    readonly snapshots: readonly EnvironmentSnapshot[],
    readonly state: BootState,
    private readonly runningDataset: string | undefined,
  ) {}

  static async read({ pool, boot }: System): Promise<EnvironmentList> {
    const inventory = await pool.list();
    const snapshots = inventory.snapshots.filter(isOurs).map((snapshot) => ({
      name: shorten(snapshot.name),
      environment: shorten(snapshot.dataset),
      snapshot,
      // Most commands look at the facts of few snapshots, or none.
      get facts(): SnapshotFacts {
        return decodeSnapshotFacts(snapshot.facts);
      },
    }));
    return new EnvironmentList(
      pool.name,
      inventory,
      environmentsIn(inventory),
      snapshots,
      boot.state(),
      await pool.runningDataset(),
    );
  }

  get environments(): Environment[] {
    return this.all.filter(({ facts }) => !isIncomplete(facts, this.state));
  }

  get running(): Environment | undefined {
    return this.all.find(({ dataset }) => dataset === this.runningDataset);
  }

  get default(): Environment | undefined {
    return this.withUuid(this.state.default);
  }

  get once(): Environment | undefined {
    return this.withUuid(this.state.once);
  }

  get next(): Environment | undefined {
    return this.once ?? this.default;
  }

  /** What a new boot environment is cloned from, unless the user says. */
  get source(): Environment {
    const source = this.running ?? this.next;
    if (source) return source;
    throw new GharialError("no-such-be", "no boot environment is running or active", { hint: "Name the one to use." });
  }

  /** What an update starts from, and whose zones are in force: the running one, or in an image the default. */
  get current(): Environment {
    return this.running ?? this.default ?? this.source;
  }

  withUuid(uuid: string | undefined): Environment | undefined {
    return uuid === undefined ? undefined : this.all.find(({ facts }) => facts.uuid === uuid);
  }

  snapshotWithUuid(uuid: string | undefined): EnvironmentSnapshot | undefined {
    return uuid === undefined ? undefined : this.snapshots.find(({ facts }) => facts.uuid === uuid);
  }

  /** Strips `be://POOL/` from a name, if that is this pool. */
  localName(text: string): string {
    const { pool, name } = parseFmri(text);
    if (pool === undefined || pool === this.poolName) return name;
    throw new GharialError("no-pool", `${text} is not in this pool, which is ${this.poolName}`, {
      hint: "Name the other pool's disk or image with -r.",
    });
  }

  get(text: string): Environment {
    const name = this.localName(text);
    const found = this.environments.find((environment) => environment.name === name);
    if (found) return found;
    const known = this.environments.map((environment) => environment.name);
    const hint = didYouMean(name, known) ?? "`beadm list` shows them.";
    throw new GharialError("no-such-be", `there is no boot environment "${name}"`, { hint });
  }

  getSnapshot(text: string): EnvironmentSnapshot {
    const name = this.localName(text);
    this.get(splitSnapshotName(name)[0]);
    const found = this.snapshots.find((snapshot) => snapshot.name === name);
    if (found) return found;
    throw new GharialError("no-such-snapshot", `there is no snapshot "${name}"`, {
      hint: "`beadm list -s` shows them.",
    });
  }

  refuseRunning(environment: Environment, verb: string, hint: string = "Boot another one first."): void {
    if (environment !== this.running) return;
    const message = `cannot ${verb} ${environment.name}: it is the running boot environment`;
    throw new GharialError("be-running", message, { hint });
  }

  /** Throws unless the name is valid and free. Returns it as `localName` does. */
  checkNewName(text: string): string {
    const name = this.localName(text);
    checkName(name);
    this.refuseTaken(name);
    return name;
  }

  refuseTaken(name: string): void {
    if (!this.all.some((environment) => environment.name === name)) return;
    throw new GharialError("name-taken", `there is a boot environment "${name}" already`);
  }
}

/** The host's boot environments, with those that are incomplete. */
export function environmentsIn({ datasets }: Inventory): Environment[] {
  return datasets.filter(isOurs).flatMap(({ name, created, children, origin, facts: stored }) => {
    const facts = decodeEnvironmentFacts(stored);
    return facts ? [{ name: shorten(name), dataset: name, created, children, origin, facts }] : [];
  });
}

function isOurs({ name }: { readonly name: string }): boolean {
  return name.startsWith(`${ROOT}/`);
}

function shorten(name: string): string {
  return name.slice(ROOT.length + 1);
}

/** Changes some facts, and removes those given as `undefined`. */
export async function amend<E extends AnyEnvironment>(
  { pool }: Pick<System, "pool">,
  before: E,
  change: Partial<E["facts"]>,
): Promise<E> {
  const facts = { ...before.facts, ...change };
  await pool.setFacts(before.dataset, encodeFacts(facts));
  return { ...before, facts };
}
