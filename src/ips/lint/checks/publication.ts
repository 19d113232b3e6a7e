import { describeError, InputError } from "../../../base/errors.js";
import type { Action, ActionType } from "../../formats/action.js";
import { parseFmri } from "../../formats/fmri.js";
import { validateAction } from "../../formats/validate.js";
import { Version } from "../../formats/version.js";
import { isFileDependency } from "../../depend/file-dependency.js";

const SIZES = ["pkg.size", "pkg.csize"] as const;
const MEDIATION = ["mediator", "mediator-version", "mediator-implementation", "mediator-priority"] as const;
const AGEING = ["lastchg", "min", "max", "warn", "inactive", "expire", "flag"] as const;

/** The attributes that are whole numbers. */
const NUMBERS: Partial<Record<ActionType, readonly string[]>> = {
  file: SIZES,
  license: SIZES,
  signature: SIZES,
  group: ["gid"],
  user: ["uid", ...AGEING],
};

/** The other attributes that take one value. */
const SINGLE: Partial<Record<ActionType, readonly string[]>> = {
  depend: ["predicate", "root-image", "ignore-check"],
  file: ["chash", "preserve", "preserve-version", "overlay", "elfarch", "elfbits", "elfhash", "original_name"],
  hardlink: MEDIATION,
  legacy: ["category", "desc", "hotline", "name", "vendor", "version"],
  license: ["chash", "must-accept", "must-display"],
  link: [...MEDIATION, "preserve"],
  signature: ["algorithm", "chash"],
  user: ["password", "gcos-field", "home-dir", "login-shell", "ftpuser"],
};
const SINGLE_SETS = /^pkg\.(summary|description|obsolete|renamed|legacy|depend\.explicit-install)$/;

/** Why our pkgsend, or the reference's stricter one, would refuse an action. */
export function publicationFaults(action: Action): string[] {
  const faults = [
    faultOf(() => (isFileDependency(action) ? undefined : validateAction(action))),
    ...faultsOfType(action),
  ];
  const numbers = NUMBERS[action.type] ?? [];
  const single = [...numbers, ...(SINGLE[action.type] ?? []), "reboot-needed"];
  if (action.type === "set" && SINGLE_SETS.test(action.key)) single.push("value");
  for (const [name, value] of action.attributes) {
    if (typeof value !== "string" && (single.includes(name) || name.startsWith("facet.")))
      faults.push(`${name} has more than one value`);
    else if (numbers.includes(name) && !/^[+-]?\d+$/.test(String(value))) faults.push(`${name} is not a number`);
  }
  return [...new Set(faults.filter((fault) => fault !== undefined))];
}

/** What `work` complains of, if anything. */
export function faultOf(work: () => unknown): string | undefined {
  try {
    work();
    return undefined;
  } catch (error) {
    if (error instanceof InputError) return describeError(error);
    throw error;
  }
}

function faultsOfType(action: Action): (string | undefined)[] {
  const unless = (isSound: boolean, fault: string): string | undefined => (isSound ? undefined : fault);
  const has = (name: string): boolean => action.attributes.has(name);
  switch (action.type) {
    case "set":
      return action.key.startsWith("pkg.additional-")
        ? action.all("value").map((one) => faultOf(() => parseFmri(one)))
        : [];
    case "depend":
      return [
        unless(!has("root-image") || action.get("type") === "origin", "only an origin dependency has root-image"),
      ];
    case "signature":
      return [unless(action.key.trim() !== "", "the signature has no value")];
    case "file":
      if (!has("preserve-version")) return [];
      return [
        unless(has("preserve"), "preserve-version needs preserve"),
        unless(!/[,:-]/.test(action.get("preserve-version") ?? ""), "preserve-version is a release and no more"),
      ];
    case "link":
    case "hardlink": {
      const [, version = "0"] = /^[a-z\d-]+(?:@(.*))?$/i.exec(action.get("mediator-implementation") ?? "x") ?? ["", ""];
      return [
        unless(/^[a-z\d-]+$/i.test(action.get("mediator") ?? "x"), "a mediator's name has only letters, digits and -"),
        unless(Version.tryParse(version) !== undefined, "mediator-implementation is NAME or NAME@VERSION"),
        unless(has("mediator") || !has("mediator-priority"), "mediator-priority needs a mediator"),
      ];
    }
    default:
      return [];
  }
}
