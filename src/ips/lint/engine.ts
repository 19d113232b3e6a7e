import { describeError, type Place } from "../../base/errors.js";
import type { Action } from "../formats/action.js";
import type { Level, LintConfig } from "./config.js";
import type { LintPackage, Universe } from "./universe.js";

export const LINTED = "pkg.linted";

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

/** Runs checks over packages, and keeps what they have in common between them. */
export class LintEngine {
  readonly #seen = new Set<string>();
  readonly #reportsLinted: boolean;

  constructor(
    private readonly checks: readonly Check[],
    private readonly universe: Universe,
    private readonly config: LintConfig,
  ) {
    this.#reportsLinted = config.isOn("pkglint001.5.report-linted");
  }

  check(manifest: LintPackage): Finding[] {
    const findings: Finding[] = [{ level: "DEBUG", id: "pkglint001.3", message: `checking ${manifest.fmri}` }];
    const attempt = (check: Check, action: Action | undefined, work: (lint: Lint) => void): void => {
      const lint = this.#lintFor(check, manifest, action, findings);
      try {
        work(lint);
      } catch (error) {
        const isLinted = isTurnedOff(check.id, action, manifest);
        const message = `${check.id} could not check ${manifest.fmri}: ${describeError(error)}`;
        const place = manifest.placeOf(action);
        findings.push({
          level: isLinted ? "INFO" : "ERROR",
          id: isLinted ? "pkglint001.3" : "lint.error",
          message,
          place,
        });
      }
    };
    for (const action of manifest.actions) findings.push(...repeatedSwitches(action, manifest));
    for (const check of this.checks)
      if (check.manifest) attempt(check, undefined, (lint) => check.manifest?.(manifest, lint));
    for (const action of manifest.actions) {
      for (const check of this.checks) if (check.action) attempt(check, action, (lint) => check.action?.(action, lint));
    }
    return findings;
  }

  #lintFor(check: Check, manifest: LintPackage, current: Action | undefined, findings: Finding[]): Lint {
    const idOf = (part: number | undefined): string => (part === undefined ? check.id : `${check.id}.${part}`);
    const report = (level: Level, message: string, { part, action = current, always }: ReportOptions = {}): void => {
      const id = idOf(part);
      const place = manifest.placeOf(action);
      if (always || !isTurnedOff(id, action, manifest)) findings.push({ level, id, message, place });
      else if (this.#reportsLinted)
        findings.push({ level: "INFO", id: "pkglint001.5", message: `linted: ${id} ${message}`, place });
    };
    return {
      manifest,
      universe: this.universe,
      config: this.config,
      report,
      isLinted: (action, owner, part) => isTurnedOff(idOf(part), action, owner),
      isFirst: (key) => this.#seen.size < this.#seen.add(`${check.id} ${key}`).size,
      parameter: (name) => {
        const attribute = `pkg.lint.${check.id}.${name}`;
        const values = manifest.attributes.get(attribute)?.all("value") ?? current?.all(attribute);
        return values?.join(" ") || this.config.get(`${check.id}.${name}`);
      },
    };
  }
}

/** `pkg.linted` turns every check off, and `pkg.linted.TEXT` those whose ids start with the text. */
function isTurnedOff(id: string, action: Action | undefined, manifest: LintPackage): boolean {
  const full = `${LINTED}.${id}`;
  for (let length = LINTED.length; length <= full.length; length++) {
    const name = full.slice(0, length);
    if (isOnlyTrue(action?.all(name)) || isOnlyTrue(manifest.attributes.get(name)?.all("value"))) return true;
  }
  return false;
}

function isOnlyTrue(values: readonly string[] = []): boolean {
  return values.length === 1 && values[0]?.toLowerCase() === "true";
}

function repeatedSwitches(action: Action, manifest: LintPackage): Finding[] {
  const names = [...action.attributes.keys()].filter((name) => action.all(name).length > 1);
  const repeated = action.type === "set" && names.includes("value") ? [...names, action.key] : names;
  return repeated
    .filter((name) => name.startsWith(LINTED))
    .map((name) => ({
      level: "ERROR",
      id: "pkglint001.6",
      message: `${name} has more than one value in ${manifest.fmri}`,
      place: manifest.placeOf(action),
    }));
}

/** Gives checks their ids and names, as the members of one of the reference's classes. */
export function checker<Kind extends "action" | "manifest">(
  kind: Kind,
  idPrefix: string,
  className: string,
  rows: readonly (readonly [number: string, method: string, description: string, run: Check[Kind]])[],
): Check[] {
  return rows.map(([number, method, description, run]) => ({
    id: idPrefix + number,
    name: `${className}.${method}`,
    description,
    [kind]: run,
  }));
}
