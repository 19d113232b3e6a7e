import type { Operation } from "../../base/log.js";
import { required } from "../../base/parse.js";
import type { Action } from "../formats/action.js";
import type { CatalogPackage } from "../formats/catalog.js";
import type { ImageConfig, MediatorChoice } from "../image/config.js";
import type { Image, ImageState, InstalledPackage } from "../image/image.js";
import type { ParentState } from "../linked/parent.js";
import { Claims, type Delivered } from "./claims.js";

export interface PlanOptions extends Operation {
  /** Off only for a dry run, whose image may lack the trust anchors of the real one. */
  readonly checksSignatures?: boolean;
  /** For a child image: its parent as that is about to be. By default, as the child last heard of it. */
  readonly parent?: ParentState | undefined;
}

/** What a user can ask of an image. Patterns are as on the command line. */
export type Request =
  | {
      readonly kind: "install" | "exact-install" | "update";
      /** For `update`, none means every package. */
      readonly patterns: readonly string[];
      /** Must not be installed afterwards. */
      readonly reject?: readonly string[];
      readonly ignoreMissing?: boolean;
    }
  | {
      readonly kind: "uninstall";
      readonly patterns: readonly string[];
      /** Removes what requires them, too. */
      readonly recursive?: boolean;
      readonly ignoreMissing?: boolean;
    }
  | {
      readonly kind: "change-variant";
      readonly variants: Readonly<Record<string, string>>;
      readonly reject?: readonly string[];
    }
  | {
      readonly kind: "change-facet";
      /** `undefined` goes back to the default. */
      readonly facets: Readonly<Record<string, boolean | undefined>>;
      readonly reject?: readonly string[];
    }
  | {
      readonly kind: "set-mediator";
      /** Replaces the administrator's choice. An empty one leaves it to the system. */
      readonly mediators: Readonly<Record<string, MediatorChoice>>;
    }
  /** Changes a child image as little as its parent dependencies allow. */
  | { readonly kind: "sync"; readonly reject?: readonly string[] }
  /** By default, for all publishers. */
  | { readonly kind: "dehydrate"; readonly publishers?: readonly string[] }
  | { readonly kind: "rehydrate"; readonly publishers?: readonly string[] }
  | { readonly kind: "fix"; readonly patterns: readonly string[] }
  | { readonly kind: "revert"; readonly paths?: readonly string[]; readonly tags?: readonly string[] };

/** A package that comes, goes or is replaced. With `from` and `to` the same, its variants or facets change. */
export interface PackageChange {
  readonly from?: InstalledPackage | undefined;
  readonly to?: CatalogPackage | undefined;
  /** The actions that apply to the image. */
  readonly before: readonly Action[];
  readonly after: readonly Action[];
  /** Of a version that is new to the image. */
  readonly manifest?: { readonly bytes: Buffer; readonly actions: readonly Action[] } | undefined;
}

/** One thing in the image that changes: a path, an account, a licence. */
export interface Change {
  readonly before?: Delivered | undefined;
  readonly after?: Delivered | undefined;
  /** The action stays, and the image is brought back into line with it. Only `revert` undoes a preserved edit. */
  readonly repair?: "fix" | "revert";
  /** For `fix`: what is wrong. */
  readonly problems?: readonly string[];
}

export interface Licence extends Delivered {
  readonly mustAccept: boolean;
  readonly mustDisplay: boolean;
}

export interface ReleaseNote {
  readonly owner: CatalogPackage;
  readonly text: string;
  readonly mustDisplay: boolean;
}

export interface Plan {
  readonly packages: readonly PackageChange[];
  readonly changes: readonly Change[];
  readonly licences: readonly Licence[];
  readonly releaseNotes?: readonly ReleaseNote[];
  readonly rebootNeeded: boolean;
  /** The image's records as they will be. */
  readonly config: ImageConfig;
  readonly mediations: ImageState["mediations"];
  readonly claims: Claims;
  /** What a child image is to know of its parent, if that is new. */
  readonly parent?: ParentState | undefined;
  /** Nothing changes but `parent`, which is not worth showing. */
  readonly isOnlyRecord?: boolean;
}

export function emptyPlan(image: Image): Plan {
  const records = { config: image.config, mediations: image.state.mediations, claims: new Claims(image) };
  return { ...records, packages: [], changes: [], licences: [], rebootNeeded: false };
}

/** Whether something that the running system uses is replaced or removed. */
export function needsReboot(changes: readonly Change[]): boolean {
  return changes.some(
    ({ before, after }) => before && [before, after].some((side) => side?.action.isTrue("reboot-needed")),
  );
}

/** The action that a change brings, or else the one that it removes. */
export function actionOf({ before, after }: Change): Action {
  return required(after ?? before, "the action of a change").action;
}

/** The package that a change brings, or else the one that it removes. */
export function packageOf({ from, to }: PackageChange): CatalogPackage {
  return required(to ?? from, "the package of a change");
}
