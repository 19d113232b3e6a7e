import { groupBy, unique } from "../collections.js";
import type { Action } from "../formats/action.js";
import { briefFmri } from "../formats/fmri.js";
import { type Delivered, describeDirectory, isImplicit } from "./claims.js";
import { identityOf, mediationOf, mediatorOf } from "./mediation.js";

/** Says why these actions cannot all have one path, account or driver, if they cannot. */
export function findConflict(delivered: readonly Delivered[]): string | undefined {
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
    rivals.map((links) => differ("target", links, (action) => action.get("target") ?? "")).find(Boolean)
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
