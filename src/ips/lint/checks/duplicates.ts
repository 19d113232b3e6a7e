import { posix } from "node:path";
import { groupBy, unique } from "../../collections.js";
import { changedAttributes } from "../../compare/sameness.js";
import { type Action, type ActionType, hasValue } from "../../formats/action.js";
import { type Check, checker, type Lint } from "../engine.js";
import { canMeet, clashing, clashVariants, type Delivery, isMediated, ownersOf } from "../universe.js";

/** Several packages may deliver these, by the attribute that names them, if they agree. */
const SHAREABLE: Partial<Record<ActionType, string>> = { dir: "path", link: "path", hardlink: "path", legacy: "pkg" };
const MAY_DIFFER = /^(variant|facet|mediator|target|pkg\.linted)/;

export const DUPLICATE_CHECKS: readonly Check[] = checker(
  "action",
  "pkglint.dupaction",
  "pkg.lint.pkglint_action.PkgDupActionChecker",
  [
    ["001", "duplicate_paths", "Only one action delivers a file", checkPath],
    ["002", "duplicate_drivers", "No two drivers share a name", once("driver", "name")],
    ["003", "duplicate_usernames", "No two users share a name", once("user", "username")],
    ["004", "duplicate_uids", "No two users share a uid", once("user", "uid")],
    ["005", "duplicate_groupnames", "No two groups share a name", once("group", "groupname")],
    ["006", "duplicate_gids", "No two groups share a gid", once("group", "gid")],
    ["007", "duplicate_refcount_path_attrs", "Shared folders and links agree", checkShared],
    ["008", "duplicate_path_types", "A path has one type of action", checkTypes],
    ["009", "overlays", "An overlay fits the file beneath it", checkOverlays],
    ["010", "mediated_links", "The links for one path share a mediator", checkMediation],
    ["011", "dir_parents", "What a path lies in is a folder", checkParent],
  ],
);

const SHARED_ATTRIBUTES = ["mode", "owner", "group", "sysattr"] as const;

function once(type: ActionType, attribute: string): (action: Action, lint: Lint) => void {
  return (action, lint) => {
    const value = action.type === type ? action.get(attribute) : undefined;
    if (value === undefined || !lint.isFirst(value)) return;
    const rivals = clashing(lint.universe.deliveries(attribute, value, type));
    if (rivals.length > 0) reportDuplicate(`the ${type} with ${attribute}=${value}`, rivals, lint);
  };
}

function checkPath(action: Action, lint: Lint): void {
  const path = action.type === "file" || action.type === "license" ? action.get("path") : undefined;
  const rivals = path === undefined ? [] : clashing(unmediated(path, lint));
  if (path === undefined || rivals.length === 0 || !lint.isFirst(path)) return;
  if (overlayRoles(rivals).plain.length > 0) reportDuplicate(path, rivals, lint);
}

function reportDuplicate(what: string, rivals: readonly Delivery[], lint: Lint): void {
  const message = `${what} is delivered more than once, by ${ownersOf(rivals)}`;
  const cases = clashVariants(rivals, lint.manifest.variants);
  if (cases.length === 0) lint.report("ERROR", message, { part: 1 });
  for (const variants of cases) lint.report("ERROR", `${message}, for ${variants}`, { part: 2 });
}

function checkShared(action: Action, lint: Lint): void {
  const attribute = SHAREABLE[action.type];
  if (attribute === undefined || !lint.isFirst(`${attribute} ${action.key}`)) return;
  const all = lint.universe.deliveries(attribute, action.key, attribute === "pkg" ? "legacy" : undefined);
  const sharers = all.filter((one) => !lint.isLinted(one.action, one.owner));
  // Different types are another check's to report.
  if (sharers.some((one) => one.action.type !== action.type)) return;
  const own = { action, owner: lint.manifest };
  const differing = sharers.filter((one) => canMeet(own, one)).flatMap((one) => changedAttributes(action, one.action));
  const details = unique(differing.filter((name) => !MAY_DIFFER.test(name)))
    .sort()
    .flatMap((name) => {
      const byValue = groupBy(sharers, (one) => one.action.all(name).join());
      return [...byValue].map(
        ([value, some]) => `${value === "" ? `no ${name}` : `${name}=${value}`} in ${ownersOf(some)}`,
      );
    });
  if (details.length === 0 || (!sharers.some((one) => one.action === action) && sharers.length < 2)) return;
  lint.report("ERROR", `the ${action.type} actions for ${action.key} disagree: ${details.join("; ")}`, {
    always: true,
  });
}

function checkTypes(action: Action, lint: Lint): void {
  const path = action.get("path");
  const all = path === undefined ? [] : unmediated(path, lint);
  if (path === undefined || all.length < 2 || !lint.isFirst(path)) return;
  const counted = all.filter((one) => !lint.isLinted(one.action, one.owner));
  if (counted.every((one) => one.action.type === counted[0]?.action.type)) return;
  const rivals = counted.filter((one) =>
    counted.some((other) => other.action.type !== one.action.type && canMeet(one, other)),
  );
  const types = unique(rivals.map((one) => one.action.type))
    .sort()
    .join(" and as ");
  if (rivals.length > 0)
    lint.report("ERROR", `${path} is delivered as ${types}, by ${ownersOf(rivals)}`, { always: true });
}

function checkMediation(action: Action, lint: Lint): void {
  const { type, key: path } = action;
  const all = type === "link" || type === "hardlink" ? lint.universe.deliveries("path", path) : [];
  if (all.length < 2 || !lint.isFirst(path)) return;
  /** Those that `isOdd` picks, with the different actions that they meet. */
  const involved = (part: number, isOdd: (mediator: string | undefined) => boolean): Delivery[] => {
    const counted = all.filter((one) => !lint.isLinted(one.action, one.owner, part));
    const meets = (a: Delivery, b: Delivery): boolean => a.action.toString() !== b.action.toString() && canMeet(a, b);
    const odd = counted.filter((one) => isOdd(one.action.get("mediator")));
    return counted.filter((one) => (odd.includes(one) ? counted : odd).some((other) => meets(one, other)));
  };
  const isMixed = (some: readonly Delivery[]): boolean => unique(some.map((one) => one.action.type)).length > 1;
  const foreign = involved(3, (mediator) => mediator !== undefined && mediator !== action.get("mediator"));
  const lacking = involved(2, (mediator) => mediator === undefined);
  if (foreign.length > 0) lint.report("ERROR", `${path} has different mediators in ${ownersOf(foreign)}`, { part: 3 });
  if (lacking.length > 0 && !isMixed(lacking))
    lint.report("ERROR", `the links for ${path} differ, and not all have a mediator, in ${ownersOf(lacking)}`, {
      part: 2,
    });
  const both = [...foreign, ...lacking];
  if (isMixed(both)) lint.report("ERROR", `${path} is a ${type} and something else, in ${ownersOf(both)}`, { part: 1 });
}

function checkParent(action: Action, lint: Lint): void {
  const path = action.get("path");
  if (path === undefined) return;
  const parent = posix.dirname(path);
  for (const other of lint.universe.deliveries("path", parent)) {
    if (other.action.type === "dir" || !canMeet({ action, owner: lint.manifest }, other)) continue;
    const message = `${path} of ${lint.manifest.fmri} lies in ${parent}, which is a ${other.action.type} in ${other.owner.fmri}`;
    lint.report("ERROR", message);
  }
}

function unmediated(path: string, { universe }: Lint): Delivery[] {
  return universe.deliveries("path", path).filter((one) => !isMediated(one));
}

/** What the actions for one path are to each other. One that allows an overlay but is not preserved is none of these. */
function overlayRoles(deliveries: readonly Delivery[]): Record<"overlays" | "bases" | "plain", Delivery[]> {
  const having = (value: string): Delivery[] => deliveries.filter(({ action }) => action.get("overlay") === value);
  const overlays = having("true");
  const bases = having("allow").filter(({ action }) => action.get("preserve"));
  const isPlain = ({ action }: Delivery): boolean => !hasValue(action, "overlay", ["true", "allow"]);
  return { overlays, bases, plain: overlays.length + bases.length > 0 ? deliveries.filter(isPlain) : [...deliveries] };
}

function checkOverlays({ type, key: path }: Action, lint: Lint): void {
  const all = type === "file" ? lint.universe.deliveries("path", path) : [];
  if (all.length < 2 || !lint.isFirst(path)) return;
  const rivals = clashing(all.filter((one) => !isMediated(one)));
  const { overlays, bases, plain } = overlayRoles(rivals);
  if (overlays.length + bases.length === 0) return;
  const basesUnder = (overlay: Delivery): Delivery[] => bases.filter((base) => canMeet(overlay, base));
  const isMismatched = (overlay: Delivery): boolean => {
    const under = basesUnder(overlay);
    const differs = ({ action }: Delivery): boolean =>
      SHARED_ATTRIBUTES.some((name) => action.all(name).join() !== overlay.action.all(name).join());
    return clashing(under).length === 0 && under.some(differs);
  };
  const faults: readonly (readonly [isThere: boolean, text: string])[] = [
    [overlays.length + bases.length + plain.length < rivals.length, "has overlay=allow without preserve"],
    [clashing(overlays).length > 0, "has overlay=true more than once"],
    [overlays.length === 0 && clashing(bases).length > 0, "has overlay=allow more than once"],
    [overlays.some((one) => clashing(basesUnder(one)).length > 0), "is an overlay of more than one file"],
    [overlays.some((one) => basesUnder(one).length === 0), "has overlay=true, and no action with overlay=allow"],
    [overlays.some(isMismatched), "has another mode, owner or group as an overlay than beneath it"],
    [plain.length > 0, "is delivered both with and without overlay"],
  ];
  for (const [index, [isThere, text]] of faults.entries())
    if (isThere) lint.report("ERROR", `${path} ${text}, in ${ownersOf(all)}`, { part: index + 1 });
}
