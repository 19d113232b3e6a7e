// What an update needs of a package manager. A system may have several. The rest of update/ reaches each one through
// this interface and the list in index.ts. All paths are raw.
import type { GharialError } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import type { NonEmpty } from "../../base/parse.js";
import type { RunOptions } from "../../base/run.js";
import type { Tree } from "../../base/tree.js";
import type { PackageChange, Versions } from "../../be/packages.js";
import type { Kind, UpdateListener } from "../api.js";
import type { Command, MergePlan, Sides, Step } from "../merge/plan.js";
import type { TableMerger } from "../merge/tables.js";
import type { Workspace } from "../workspace.js";

export interface OwnedPath {
  /** Where it really lies. */
  readonly path: string;
  readonly owner: string;
  /** What the package says that it is. */
  readonly kind: Kind;
  /** The package has a folder there, and the administrator has put a link in its place. */
  readonly isMovedFolder?: boolean;
}

export interface UpgradeOptions extends Operation {
  readonly env?: Readonly<Record<string, string | undefined>>;
  readonly emit: UpdateListener;
  /** Opens the files of the update's host, which a zone's packages may have to agree with. */
  readonly openHost?: () => Promise<{ readonly root: string } & AsyncDisposable>;
}

export interface Forecast {
  readonly changes: readonly PackageChange[];
  /** The room that they need. */
  readonly bytes: number;
}

/** A package's script that can migrate data. */
export interface Script {
  readonly package: string;
  readonly name: "preinst" | "postinst";
}

/** Times in milliseconds, both included. They may be wider than the truth, and never narrower. */
export interface Period {
  readonly from: number;
  readonly to: number;
  /** Without one, a package manager was at work outside any script that could be run again. */
  readonly script?: Script;
}

export interface ScriptWatch extends Disposable {
  /** Of what the package manager has done since the watch began. */
  periods(): Period[];
}

export interface ScriptText {
  readonly script: Script;
  readonly text: string;
}

export interface InPlaceChange {
  readonly name: string;
  /** Whether the running system's install of the package wins over the update's. */
  readonly stays: boolean;
}

export interface DatabaseMerge {
  readonly sides: Sides;
  /** The packages that were changed in place, and stay as the running system has them. */
  readonly kept: ReadonlySet<string>;
  /** The steps that merge the settings. */
  readonly settings: readonly Step[];
  /** The scripts to run again, each with the folders that it migrates. */
  readonly reruns: readonly (Script & { readonly folders: readonly string[] })[];
}

export type PartialPlan = Partial<Pick<MergePlan, "before" | "steps" | "after">>;

/** Where a package manager keeps its own state. */
export interface Places {
  /** The folder that says what is installed. The administrator cannot change its kind. */
  readonly database: string;
  /** The folders of what it last fetched about its sources. */
  readonly catalogs: readonly string[];
  /** The rest of its state, and that of its tools. */
  readonly software: readonly string[];
  /** The administrator's choices among all these. */
  readonly settings: readonly string[];
}

export type CommandOptions = RunOptions & Pick<UpgradeOptions, "emit">;

export interface PackageManager {
  /** Its programs. What these write among a service's data gives way to the running system's. */
  readonly commands: readonly string[];
  readonly places: Places;

  // What is installed.
  versions(system: Tree): Versions;
  /** Like `versions`, but they also tell two installs of one version apart, whose files can differ. */
  installs(system: Tree): Versions;
  pathsOf(system: Tree, packages: ReadonlySet<string>): Iterable<OwnedPath>;
  isNewer(version: string, than: string): boolean;

  // Making an update.
  /** Whether it is the one to upgrade this system's packages of its kind. */
  isInCharge(system: Tree): boolean;
  upgrade(workspace: Workspace, options: UpgradeOptions): Promise<void>;
  /** It may refresh its catalogs, and changes nothing else. */
  forecast(workspace: Workspace, options: UpgradeOptions): Promise<Forecast>;
  /** Sees every command of the user's, since any may run the package manager. `next` runs the command as it is. */
  runCommand?(
    workspace: Workspace,
    argv: NonEmpty<string>,
    options: CommandOptions,
    next: (options: CommandOptions) => Promise<unknown>,
  ): Promise<unknown>;
  /** The reason to refuse an update after which it could not read its sources. This fetches and writes nothing. */
  checkSources?(workspace: Workspace, options: UpgradeOptions): Promise<GharialError | undefined>;
  /** Finds out when each package's scripts run. */
  watchScripts?(system: Tree): ScriptWatch;
  /** The paths that any use of it touches, and that so do not count as a change. */
  incidentalPaths?(before: Tree, after: Tree): string[];

  // The merge at the first boot.
  /** The scripts that may have migrated data in the update. */
  changedScripts?(base: Tree, update: Tree): ScriptText[];
  /** For a setting of its own that is merged by row, and not by line. */
  tableMergerFor?(path: string): TableMerger | undefined;
  /** The settings that go with the winning version of their package, and the side that each is taken from. */
  chooseSettings?(sides: Sides, inPlace: readonly InPlaceChange[]): Map<string, "running" | "update">;
  /** For files that it has moved from where their package puts them. These steps outrank any others for the same path. */
  planMovedFiles?(sides: Sides, kept: ReadonlySet<string>): Step[];
  /** What makes its database agree with the merged files. These steps outrank any others for the same path. */
  planDatabase(merge: DatabaseMerge): PartialPlan;

  // A rollback.
  /** In place of `planDatabase`, if the data goes back too. `changes` are the running system's, and `settings` carry them over. */
  planSettingsOnly?(sides: Sides, changes: readonly string[], settings: readonly Step[]): Omit<PartialPlan, "before">;
  /**
   * Makes its database agree with `draft`, which has the older system's software by now. `sides` has that system as
   * `update`, and today's as `running`. Returns the commands that must then run in the draft.
   */
  revert?(sides: Sides, draft: string, apply: (steps: readonly Step[]) => void): Command[];
}
