// What a program sees of an update.
import type { RunOptions } from "../base/run.js";
import type { ChangeOptions } from "../be/change.js";
import type { SystemAccess } from "../be/system.js";
import type { DraftOptions } from "./draft.js";
import type { UpdateListener } from "./events.js";
import type { Changes } from "./inspect.js";
import type { CheckName } from "./settings.js";
import type { Workspace } from "./workspace.js";

export interface SystemOptions extends SystemAccess {
  /** An image, a disk or a partition of one. By default, the system that this machine runs. */
  readonly pool?: string;
}

export interface UpdateOptions extends DraftOptions, ChangeOptions {
  readonly onEvent?: UpdateListener;
  /** Added to the environment of package managers and commands. */
  readonly env?: Readonly<Record<string, string | undefined>>;
  /** Where the caller keeps the log, for `gharial status` to point at. */
  readonly logFile?: string;
  /** It is only a look: `gharial status` will not tell of its failure. */
  readonly dryRun?: boolean;
}

export interface RollbackOptions extends UpdateOptions {
  /** The boot environment whose software comes back. By default, the one that the current one was updated from. */
  readonly to?: string;
  /** The data goes back too, but for that in the shared datasets. */
  readonly withData?: boolean;
}

export interface WorkOptions {
  /** Works in this zone, and not in the host. */
  readonly zone?: string;
  /** What the work writes among a service's data is a package manager's doing, and gives way to the running system's. */
  readonly isPackageManager?: boolean;
}

export type ExecOptions = Pick<WorkOptions, "zone"> & Pick<RunOptions, "stdin" | "stdout" | "stderr">;

export interface CommitOptions {
  /** Sets it to boot next, on trial. True by default. */
  readonly activate?: boolean;
  /** Seconds that its trial may take. By default, what `/etc/gharial/update.conf` says. */
  readonly deadline?: number;
  /** Its trial passes only when someone runs `gharial confirm`. */
  readonly confirm?: boolean;
  readonly skipChecks?: readonly CheckName[];
}

export interface ZoneChange extends Changes {
  readonly zone: string;
}

export interface Inspection extends Changes {
  /** Those that changed. */
  readonly zones: readonly ZoneChange[];
}

export interface UpdateResult extends Inspection {
  /** The new boot environment, or `null` if nothing changed. */
  readonly name: string | null;
  /** What it was cloned from: the current one, or an update that has yet to boot. */
  readonly source: string;
  readonly fallback: string;
}

/**
 * A clone of the system, and of each zone, in which to make a change. It holds the pool's lock until it is committed or
 * abandoned. Disposing of it abandons it, unless it was committed.
 */
export interface UpdateTransaction extends AsyncDisposable {
  /** What the new boot environment will be called. */
  readonly name: string;
  readonly zones: readonly string[];
  /** Upgrades with every package manager that the host has, and then each zone. `only` leaves out the one or the others. */
  upgrade(options?: { readonly only?: "host" | "zones"; readonly zones?: readonly string[] }): Promise<void>;
  /** What `upgrade` would change: a line for each package, by zone, with the host as `global`. Throws if there is no room. */
  forecast(): Promise<Record<string, string[]>>;
  /** Runs a command in the clone, and throws if it fails. */
  exec(command: readonly string[], options?: ExecOptions): Promise<void>;
  run<T>(work: (workspace: Workspace) => Promise<T>, options?: WorkOptions): Promise<T>;
  inspect(): Promise<Inspection>;
  /** If nothing has changed, no boot environment is left. */
  commit(options?: CommitOptions): Promise<UpdateResult>;
  abandon(): Promise<void>;
}
