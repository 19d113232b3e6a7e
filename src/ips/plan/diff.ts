import { GharialError } from "../../base/errors.js";
import { groupBy, own, unique, without } from "../collections.js";
import { type Action, requireAttribute } from "../formats/action.js";
import type { CatalogPackage } from "../formats/catalog.js";
import { briefFmri } from "../formats/fmri.js";
import type { ImageConfig } from "../image/config.js";
import type { Image, ImageState } from "../image/image.js";
import {
  Claims,
  type Delivered,
  dehydratedIn,
  describeDirectory,
  forEachClaim,
  HOST,
  isImplicit,
  mediatorKey,
  pathKey,
} from "./claims.js";
import { chooseMediation, identityOf, isInForce, mediationOf, mediatorOf } from "./mediation.js";
import { type Change, type PackageChange, type Plan, packageOf } from "./plan.js";

const MOST_CONFLICTS = 10;
/** The keys that stand for something in the image. The others only point to actions. */
const THING = /^(\/|user:|group:|driver:|legacy:)/;

type Mediations = ImageState["mediations"];

/** Works out what in the image changes with some packages, and refuses packages that clash. */
export function diffImage(
  image: Image,
  packages: readonly PackageChange[],
  config: ImageConfig,
): Pick<Plan, "changes" | "mediations" | "claims"> {
  const claims = new Claims(image);
  const changing = new Set(packages.map((change) => packageOf(change).name));
  const leaving = new Claimants(packages.map(({ from, before }) => [from, before]));
  const coming = new Claimants(packages.map(({ to, after }) => [to, after]));
  const claimantsAfter = (key: string): Delivered[] => [...claims.deliveredTo(key, changing), ...coming.of(key)];
  const touched = new Set([...leaving.keys(), ...coming.keys()]);

  let { mediations } = image.state;
  for (const name of affectedMediators(packages, image.config, config)) {
    const links = claimantsAfter(mediatorKey(name)).map(({ action }) => action);
    const chosen = chooseMediation(links, own(config.mediators, name));
    mediations = chosen ? { ...mediations, [name]: chosen } : without(mediations, [name]);
    for (const link of links) touched.add(pathKey(link.key));
  }

  // What is dehydrated keeps its claims, so that no clash can arise that would show only when it comes back.
  const isAbsent = dehydratedIn(config);
  const isPresent = (delivered: Delivered): boolean => !isAbsent(delivered);
  const changes: Change[] = [];
  const conflicts: string[] = [];
  for (const key of touched) {
    if (THING.test(key)) {
      const others = claims.deliveredTo(key, changing);
      const before = [...others, ...leaving.of(key)];
      const after = [...others, ...coming.of(key)];
      const conflict = coming.has(key) ? findConflict(after) : undefined;
      if (conflict !== undefined) conflicts.push(conflict);
      const change = changeBetween(
        before.filter(isPresent),
        image.state.mediations,
        after.filter(isPresent),
        mediations,
      );
      const isOfHost = claims.on(key).some(([name]) => name === HOST);
      if (change && !(isOfHost && !change.after)) changes.push(change);
    }
    claims.replace(key, changing, coming.of(key));
  }
  if (conflicts.length > 0) throw clash(conflicts);
  return { changes, mediations, claims };
}

/** The actions of some packages, by the keys that they claim. */
class Claimants {
  /** Nearly every key has one claimant, and a list for each would double the memory. */
  readonly #byKey = new Map<string, Delivered | Delivered[]>();

  constructor(sides: readonly (readonly [CatalogPackage | undefined, readonly Action[]])[]) {
    for (const [owner, actions] of sides) {
      if (owner) forEachClaim(actions, (key, action) => this.#add(key, { owner, action }));
    }
  }

  has(key: string): boolean {
    return this.#byKey.has(key);
  }

  of(key: string): Delivered[] {
    const found = this.#byKey.get(key) ?? [];
    return Array.isArray(found) ? found : [found];
  }

  keys(): Iterable<string> {
    return this.#byKey.keys();
  }

  #add(key: string, delivered: Delivered): void {
    const earlier = this.#byKey.get(key);
    if (Array.isArray(earlier)) earlier.push(delivered);
    else this.#byKey.set(key, earlier ? [earlier, delivered] : delivered);
  }
}

function affectedMediators(packages: readonly PackageChange[], old: ImageConfig, next: ImageConfig): string[] {
  const ofLinks = packages.flatMap(({ before, after }) =>
    [...before, ...after].flatMap((action) => mediatorOf(action) ?? []),
  );
  const chosen = old.mediators === next.mediators ? [] : Object.keys({ ...old.mediators, ...next.mediators });
  return unique([...ofLinks, ...chosen]);
}

function changeBetween(
  earlier: readonly Delivered[],
  oldMediations: Mediations,
  later: readonly Delivered[],
  newMediations: Mediations,
): Change | undefined {
  const before = winnerOf(earlier, oldMediations);
  const after = winnerOf(later, newMediations);
  if (!before || !after) return before || after ? { before, after } : undefined;
  if (before.action.type === "dir" && isImplicit(after.action)) return undefined;
  if (before.action === after.action || String(before.action) === String(after.action)) return undefined;

  const isAmong = (list: readonly Delivered[], { owner }: Delivered): boolean =>
    list.some((other) => other.owner.name === owner.name);
  const [wasOverlay, isOverlay] = [before, after].map(({ action }) => action.get("overlay") === "true");
  // When an overlay goes its content stays, as an edit of the file beneath. When it comes, it treats the file beneath as unpackaged.
  if (wasOverlay && !isOverlay && before.owner.name !== after.owner.name && isAmong(earlier, after)) return undefined;
  if (isOverlay && !wasOverlay && before.owner.name !== after.owner.name && isAmong(later, before)) return { after };
  return { before, after };
}

/** Of the actions that share something, the one that says what it is like. */
function winnerOf(delivered: readonly Delivered[], mediations: Mediations): Delivered | undefined {
  if (delivered.length === 0) return undefined;
  const inForce = delivered.filter(({ action }) => isInForce(action, mediations));
  return (
    inForce.find(({ action }) => action.get("overlay") === "true") ??
    inForce.find(({ action }) => !isImplicit(action)) ??
    inForce[0]
  );
}

function clash(conflicts: readonly string[]): GharialError {
  const more = conflicts.length > MOST_CONFLICTS ? [`... and ${conflicts.length - MOST_CONFLICTS} more`] : [];
  const lines = ["the packages clash:", ...conflicts.slice(0, MOST_CONFLICTS), ...more];
  return new GharialError("conflict", lines.join("\n"), { hint: "--reject removes a package in the same step." });
}

/** Says why these actions cannot all have one path, account or driver, if they cannot. */
function findConflict(delivered: readonly Delivered[]): string | undefined {
  const [first] = delivered;
  if (!first || delivered.length === 1) return undefined;
  const { type, key } = first.action;
  const differ = (
    what: string,
    among: readonly Delivered[],
    describe: (action: Action) => string,
  ): string | undefined => {
    const sides = [...groupBy(among, ({ action }) => describe(action))];
    if (sides.length <= 1) return undefined;
    return `${key} would have more than one ${what}: ${sides.map(([text, side]) => `${text} (${ownersOf(side)})`).join(", ")}`;
  };

  const mixed = differ("type", delivered, (action) => action.type);
  if (mixed !== undefined || type === "legacy") return mixed;
  if (type === "file")
    return isOverlay(delivered) ? undefined : `${key} is delivered by each of ${ownersOf(delivered)}`;
  if (type === "dir") {
    const explicit = delivered.filter(({ action }) => !isImplicit(action));
    return differ("mode, owner or group", explicit, describeDirectory);
  }
  if (type !== "link" && type !== "hardlink") return differ("definition", delivered, String);
  const rivals = [...groupBy(delivered, ({ action }) => identityOf(mediationOf(action))).values()];
  return (
    differ("mediator", delivered, (action) => mediatorOf(action) ?? "none") ??
    rivals.map((links) => differ("target", links, (action) => requireAttribute(action, "target"))).find(Boolean)
  );
}

/** One file that says `overlay=true`, over one that allows it. Either may insist on the same owner, group and mode. */
function isOverlay(files: readonly Delivered[]): boolean {
  const actions = files.map(({ action }) => action);
  const under = actions.find((action) => action.get("overlay") === "allow" && action.get("preserve") !== undefined);
  const over = actions.find((action) => action.get("overlay") === "true");
  if (files.length !== 2 || !under || !over) return false;
  const insists = actions.some((action) => action.all("overlay-attributes").includes("deny"));
  return !insists || describeDirectory(under) === describeDirectory(over);
}

function ownersOf(delivered: readonly Delivered[]): string {
  const names = unique(delivered.map(({ owner }) => briefFmri(owner)));
  return names.length > 3 ? `${names.slice(0, 3).join(", ")} and ${names.length - 3} more` : names.join(", ");
}
