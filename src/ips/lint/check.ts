import type { Place } from "../../base/errors.js";
import type { Action } from "../formats/action.js";
import type { Level, LintConfig } from "./config.js";
import type { LintPackage } from "./package.js";
import type { Universe } from "./universe.js";

/** One check, of each action or of each manifest. An extension exports a list of these. */
export interface Check {
  /** Such as `pkglint.action001`. */
  readonly id: string;
  /** `pkglint.exclude` takes this, or its beginning up to a dot. Ours have the names of the reference's methods. */
  readonly name: string;
  readonly description: string;
  readonly action?: (action: Action, lint: Lint) => void;
  readonly manifest?: (manifest: LintPackage, lint: Lint) => void;
}

export interface Finding {
  readonly level: Level;
  readonly id: string;
  readonly message: string;
  readonly place?: Place | undefined;
}

export interface ReportOptions {
  /** Follows the check's id: `2` makes `pkglint.action001.2`. */
  readonly part?: number;
  /** The action that it is about, if that is not the one being checked. */
  readonly action?: Action | undefined;
  /** Reports it whatever `pkg.linted` says. */
  readonly always?: boolean;
}

/** What a check is given to work with. */
export interface Lint {
  /** The package being checked. */
  readonly manifest: LintPackage;
  readonly universe: Universe;
  readonly config: LintConfig;
  report(level: Level, message: string, options?: ReportOptions): void;
  /** Whether `pkg.linted` turns this check, or a part of it, off for an action of any package. */
  isLinted(action: Action, owner: LintPackage, part?: number): boolean;
  /** True once for each key, so that what several packages share is reported once. */
  isFirst(key: string): boolean;
  /** The check's setting `ID.NAME`, from `pkg.lint.ID.NAME` of the manifest or action, or else from pkglintrc. */
  parameter(name: string): string | undefined;
}

/** Gives checks their ids and names, as the members of one of the reference's classes. */
export function checker(idPrefix: string, className: string, checks: readonly Check[]): Check[] {
  return checks.map((check) => ({ ...check, id: idPrefix + check.id, name: `${className}.${check.name}` }));
}
