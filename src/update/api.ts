// What a program sees of an update.
import type { RunOptions } from "../base/run.js";
import type { ChangeOptions } from "../be/change.js";
import type { FileChange } from "../be/diff.js";
import type { PackageChange } from "../be/packages.js";
import type { SystemAccess } from "../be/system.js";
import type { Plan } from "../ips/plan/plan.js";
import type { CheckName } from "./settings.js";
import type { Workspace } from "./workspace.js";

export interface SystemOptions extends SystemAccess {
  /** An image, a disk or a partition of one. By default, the system that this machine runs. */
  readonly pool?: string;
}

export interface DraftOptions {
  /** By default, the current one's with the next number. */
  readonly name?: string;
  /** Its title in the boot menu. */
  readonly description?: string;
  /** Gives it the policy `auto`. */
  readonly automatic?: boolean;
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

export type Kind = "software" | "settings" | "data";

export interface ChangedFile extends FileChange {
  readonly kind: Kind;
  /** Why it is of that kind. */
  readonly reason: string;
}

export interface Changes {
  readonly packages: readonly PackageChange[];
  /** Empty after a plain upgrade, where the packages say it all. */
  readonly files: readonly ChangedFile[];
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

export type Stage = "prepare" | "run" | "inspect" | "commit" | "abandon";

/** What an update tells while it works. `zone` is absent for the host. */
export type UpdateEvent =
  | { readonly type: "stage"; readonly stage: Stage }
  /** Work begins in this zone. */
  | { readonly type: "zone"; readonly zone: string }
  /** A line that a package manager or a command printed. */
  | { readonly type: "output"; readonly line: string; readonly zone?: string }
  /** What is about to change in an IPS image. An image with a `pkg` of its own prints that as output instead. */
  | { readonly type: "ips-plan"; readonly plan: Plan; readonly zone?: string }
  | {
      readonly type: "progress";
      readonly phase: "download" | "install";
      /** Of this phase. */
      readonly percent: number;
      /** The package that is being worked on, if that is known. */
      readonly package?: string;
      readonly zone?: string;
    };

export type UpdateListener = (event: UpdateEvent) => void;
