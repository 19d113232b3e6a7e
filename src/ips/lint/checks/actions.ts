import { describeError, InputError } from "../../../base/errors.js";
import { own } from "../../collections.js";
import { isFileDependency } from "../../depend/file-dependency.js";
import { type Action, type ActionType, requireAttribute } from "../../formats/action.js";
import { parseFmri, splitFmri } from "../../formats/fmri.js";
import { validateAction } from "../../formats/validate.js";
import { Version } from "../../formats/version.js";
import { type Check, checker, LINTED, type Lint } from "../engine.js";
import { succeeds } from "../universe.js";

const MAY_HAVE_UNDERSCORE =
  /^(original_name|(refresh|restart|suspend|disable)_fmri|clone_perms)$|^(facet\.(locale|version-lock)|pkg)\./;
const RENAMED_ATTRIBUTES: Readonly<Record<string, string>> = {
  "info.maintainer_url": "info.maintainer-url",
  "info.upstream_url": "info.upstream-url",
  "info.source_url": "info.source-url",
  "info.repository_url": "info.repository-url",
  "info.repository_changeset": "info.repository-changeset",
  "info.defect_tracker.url": "info.defect-tracker.url",
  "opensolaris.arc_url": "org.opensolaris.caseid",
};
const LEGACY_ATTRIBUTES = ["category", "desc", "hotline", "name", "vendor", "version"] as const;
const LONGEST_USERNAME = 32;
const UPDATE_ACTUATOR = "pkg.additional-update-on-uninstall";
const UNINSTALL_ACTUATOR = "pkg.additional-uninstall-on-uninstall";

export const ACTION_CHECKS: readonly Check[] = checker(
  "action",
  "pkglint.action",
  "pkg.lint.pkglint_action.PkgActionChecker",
  [
    ["001", "underscores", "Attributes have no underscore in their names", checkUnderscores],
    ["002", "unusual_perms", "Modes are sound and usual", checkMode],
    ["003", "legacy", "A legacy action is complete", checkLegacy],
    ["004", "unknown", "There is no unknown action", checkUnknown],
    ["005", "dep_obsolete", "Nothing requires an obsolete package", checkRequired],
    ["006", "valid_fmri", "Each FMRI can be read", checkFmris],
    ["007", "license", "A license action has no path", checkLicense],
    ["008", "linted", "Lists the actions that have pkg.linted", listLinted],
    ["009", "validate", "Each action can be published", checkPublishable],
    ["010", "username_format", "Users have usual names", checkUsername],
    ["011", "version_incorporate", "An incorporate dependency has a version", checkIncorporate],
    ["012", "facet_value", "A facet is true, false or all", checkFacets],
    ["013", "supported_pkg_actuator", "Package actuators are known ones", checkActuator],
    ["014", "arch64", "Programs are built for 64 bits", checkBits],
  ],
);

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

function checkUnderscores(action: Action, lint: Lint): void {
  const { fmri } = lint.manifest;
  for (const name of action.attributes.keys()) {
    if (name.includes("_") && !MAY_HAVE_UNDERSCORE.test(name))
      lint.report("WARNING", `the attribute ${name} has an underscore, in ${fmri}`, { part: 1 });
  }
  if (action.type !== "set" || !action.key.includes("_")) return;
  const successor = own(RENAMED_ATTRIBUTES, action.key);
  if (successor) lint.report("WARNING", `${action.key} is now called ${successor}, in ${fmri}`, { part: 3 });
  else lint.report("WARNING", `the package attribute ${action.key} has an underscore, in ${fmri}`, { part: 2 });
}

function checkMode(action: Action, lint: Lint): void {
  const mode = action.get("mode");
  if (mode === undefined) return;
  const subject = `mode=${mode} of ${action.key} in ${lint.manifest.fmri}`;
  const bits = /^[0-7]+$/.test(mode) ? Number.parseInt(mode, 8) & 0o7777 : 0;
  if (bits === 0) lint.report("ERROR", `${subject} is not an octal number above zero`, { part: 2 });
  else if (action.type === "dir" && (bits & 0o111) === 0)
    lint.report("WARNING", `${subject} lets nobody enter the folder`, { part: 1 });
  const [user, group, other] = mode.slice(-3);
  if (user === undefined || group === undefined || other === undefined)
    lint.report("ERROR", `${subject} has fewer than three digits`, { part: 3 });
  else if (other > group || group > user)
    lint.report("WARNING", `${subject} allows the group more than the owner, or others more than the group`, {
      part: 4,
    });
}

function checkLegacy(action: Action, lint: Lint): void {
  if (action.type !== "legacy") return;
  const { manifest, universe } = lint;
  const subject = `the legacy action for ${action.key} in ${manifest.fmri}`;
  for (const name of LEGACY_ATTRIBUTES)
    if (!action.attributes.has(name)) lint.report("ERROR", `${subject} has no ${name}`, { part: 1 });
  if (action.get("version")?.includes("REV=") === false)
    lint.report("WARNING", `${subject} has no REV= in its version`, { part: 3 });

  // The package of the old name must lead to this one, unless that is only the end of this one's name.
  const old = universe.find(action.key);
  if (!old?.isTrue("pkg.renamed") || manifest.id.name.endsWith(`/${action.key}`)) return;
  const ends = universe.followRenames(old);
  if (ends.some((one) => "found" in one && succeeds(manifest.id, one.found.id, universe.ignoresPublishers))) return;
  const has = (end: string): boolean => ends.some((one) => one.end === end);
  if (has("circle")) lint.report("ERROR", `the renames of ${old.fmri} go in a circle`, { part: 5 });
  else lint.report("ERROR", `${old.fmri} is renamed, but not to ${manifest.fmri}`, { part: has("missing") ? 4 : 2 });
}

function checkUnknown({ type }: Action, lint: Lint): void {
  if (type === "unknown") lint.report("ERROR", `${lint.manifest.fmri} has an action of the type unknown`);
}

function checkRequired(action: Action, lint: Lint): void {
  const { manifest, universe } = lint;
  if (action.type !== "depend" || action.get("type") !== "require" || manifest.isTrue("pkg.renamed")) return;
  if (faultOf(() => parseFmri(action.key)) !== undefined) return;
  const subject = `${manifest.fmri} requires ${action.key}`;
  const required = universe.find(action.key);
  const ends = required ? universe.followRenames(required) : [];
  const [fault] = ends.flatMap((one) => {
    if (one.end === "obsolete") return `and ${one.found.fmri} is obsolete`;
    return one.end === "circle" ? `whose renames go in a circle: ${one.names.join(" -> ")}` : [];
  });
  if (fault !== undefined) {
    lint.report("ERROR", `${subject}, ${fault}`);
    return;
  }
  if (required && ends.every(({ end }) => end !== "missing")) return;
  const full = action.key.startsWith("pkg:/") ? action.key : `pkg:/${action.key}`;
  const expected = lint.parameter("1.missing-deps")?.split(/\s+/) ?? [];
  if (!lint.isFirst(full) || expected.includes(full) || expected.includes(full.replace(/@.*/, ""))) return;
  lint.report("WARNING", `${subject}, which is not known here and so may be obsolete`, { part: 1 });
}

function checkFmris(action: Action, lint: Lint): void {
  for (const fmri of action.all("fmri")) {
    const fault = faultOf(() => parseFmri(fmri));
    if (fault !== undefined) lint.report("ERROR", `${fault}, in ${lint.manifest.fmri}`);
  }
}

function checkLicense(action: Action, lint: Lint): void {
  if (action.type === "license" && action.attributes.has("path"))
    lint.report("ERROR", `the license action for ${action.key} has a path, in ${lint.manifest.fmri}`);
}

function listLinted(action: Action, lint: Lint): void {
  if ([...action.attributes.keys()].some((name) => name.startsWith(LINTED)))
    lint.report("INFO", `${lint.manifest.fmri} turns checks off for: ${action.toString()}`, { always: true });
}

function checkPublishable(action: Action, lint: Lint): void {
  const faults = lint.config.isOn("do_pub_checks") ? publicationFaults(action) : [];
  if (faults.length === 0) return;
  const subject = `the ${action.type} action for ${action.key} in ${lint.manifest.fmri}`;
  lint.report("ERROR", `${subject} cannot be published: ${faults.join("; ")}`);
}

function checkUsername({ type, key: name }: Action, lint: Lint): void {
  if (type !== "user") return;
  const subject = `the username "${name}" in ${lint.manifest.fmri}`;
  if (name === "") {
    lint.report("ERROR", `${subject} is empty`, { part: 4 });
    return;
  }
  if (name.length > LONGEST_USERNAME)
    lint.report("ERROR", `${subject} has over ${LONGEST_USERNAME} characters`, { part: 1 });
  if (!/^[a-z]/.test(name)) lint.report("WARNING", `${subject} does not start with a small letter`, { part: 2 });
  if (!/^[a-z][\w.-]*$/.test(name))
    lint.report("WARNING", `${subject} is not a small letter followed by letters, digits and . _ -`, { part: 3 });
}

function checkIncorporate(action: Action, lint: Lint): void {
  if (action.type === "depend" && action.get("type") === "incorporate" && !splitFmri(action.key).version)
    lint.report("ERROR", `${lint.manifest.fmri} incorporates ${action.key} without a version`);
}

function checkFacets(action: Action, lint: Lint): void {
  for (const name of action.attributes.keys()) {
    if (name.startsWith("facet") && !action.all(name).every((value) => /^(true|false|all)$/i.test(value)))
      lint.report("WARNING", `${name} of ${action.key} is not true, false or all, in ${lint.manifest.fmri}`);
  }
}

function checkActuator(action: Action, lint: Lint): void {
  const name = action.get("name");
  if (!name?.startsWith("pkg.additional-")) return;
  const subject = `${name} in ${lint.manifest.fmri}`;
  if (name !== UPDATE_ACTUATOR && name !== UNINSTALL_ACTUATOR) {
    lint.report("WARNING", `${subject} is neither ${UPDATE_ACTUATOR} nor ${UNINSTALL_ACTUATOR}`);
    return;
  }
  const needsVersion = name === UPDATE_ACTUATOR;
  for (const fmri of action.all("value").filter((value) => value.includes("@") !== needsVersion))
    lint.report("WARNING", `${subject} should name ${fmri} ${needsVersion ? "with" : "without"} a version`);
}

function checkBits(action: Action, lint: Lint): void {
  const bits = action.type === "file" ? action.get("elfbits") : undefined;
  if (bits === undefined || bits === "64" || /\.so[\d.]*$/.test(action.key)) return;
  const isError = lint.parameter("report_errors")?.toLowerCase() === "true";
  const message = `${action.key} is built for ${bits} bits, in ${lint.manifest.fmri}`;
  lint.report(isError ? "ERROR" : "WARNING", message, { part: isError ? 2 : 1 });
}

/** Why our pkgsend, or the reference's stricter one, would refuse an action. */
function publicationFaults(action: Action): string[] {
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
function faultOf(work: () => unknown): string | undefined {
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
        unless(
          !/[,:-]/.test(requireAttribute(action, "preserve-version")),
          "preserve-version is a release and no more",
        ),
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
