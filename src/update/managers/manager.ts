// What an update needs of a package manager. A system may have several.
import type { Operation } from "../../base/log.js";
import type { Tree } from "../../base/tree.js";
import type { Versions } from "../../be/packages.js";
import type { UpdateListener } from "../events.js";
import type { Kind } from "../kinds/rules.js";
import type { MergePlan } from "../merge/plan.js";
import type { Workspace } from "../workspace.js";

export interface OwnedPath {
  /** Raw, and where it really lies. */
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
  /** A line for each package. */
  readonly changes: readonly string[];
  /** The room that they need. */
  readonly bytes: number;
}

/** A package's script that can migrate data. */
export interface Script {
  readonly package: string;
  readonly name: "preinst" | "postinst";
}

export interface DatabaseMerge {
  readonly base: Tree;
  readonly running: Tree;
  readonly update: Tree;
  /** The packages that were changed in place, and stay as the running system has them. */
  readonly kept: ReadonlySet<string>;
  /** The scripts to run again, each with the folders that it migrates. */
  readonly reruns: readonly (Script & { readonly folders: readonly string[] })[];
}

export type PartialPlan = Partial<Pick<MergePlan, "before" | "steps" | "after">>;

export interface PackageManager {
  readonly name: "apt" | "pkg";
  versions(system: Tree): Versions;
  /** Like `versions`, but they also tell two installs of one version apart, whose files can differ. */
  installs(system: Tree): Versions;
  pathsOf(system: Tree, packages: ReadonlySet<string>): Iterable<OwnedPath>;
  isNewer(version: string, than: string): boolean;
  /** Whether it is the one to upgrade this system's packages of its kind. */
  isInCharge(system: Tree): boolean;
  upgrade(workspace: Workspace, options: UpgradeOptions): Promise<void>;
  /** It may refresh its catalogs, and changes nothing else. */
  forecast(workspace: Workspace, options: UpgradeOptions): Promise<Forecast>;
  /** What makes its database agree with the merged files. These steps outrank any others for the same path. */
  planDatabase(merge: DatabaseMerge): PartialPlan;
}
