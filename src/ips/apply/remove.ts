import { hasCode } from "../../base/errors.js";
import { isWithin } from "../../base/files.js";
import { compareText } from "../collections.js";
import { imagePath } from "../formats/validate.js";
import type { Image } from "../image/image.js";
import { pathKey, pkginfoPath, salvageKey } from "../plan/claims.js";
import { type Change, type Plan, packageOf } from "../plan/plan.js";
import { isEdited, preservation } from "./preserve.js";
import type { Transaction } from "./transaction.js";
import { childOf } from "./view.js";

/** Folders that SVR4 tools expect, whether or not a package has them. */
const PERMANENT = ["var/sadm", "var/sadm/install"];

/**
 * Takes away whatever is not to stay, or is to become something of another type. Edits and unpackaged files are
 * salvaged, except for the files in `carried`, whose content lives on under another name.
 */
export function removeOld(tx: Transaction, image: Image, plan: Plan, carried: ReadonlySet<Change>): void {
  const leaving = plan.changes.filter(({ before, after }) => before && before.action.type !== after?.action.type);
  for (const change of leaving) {
    const { action } = change.before ?? {};
    if (!action || action.type === "dir" || !(action.hasPath || action.type === "legacy")) continue;
    const place = placeOf(tx, action.type === "legacy" ? pkginfoPath(action.key) : action.key);
    const stats = place === undefined ? undefined : tx.stat(place);
    const preserve = carried.has(change) ? undefined : preservation(action);
    if (place === undefined || !stats || preserve === "abandon" || preserve === "install-only") continue;
    const isOfOtherType = stats.isDirectory() || (action.type === "link" && !stats.isSymbolicLink());
    if (isOfOtherType || (preserve && isEdited(tx, place, action))) tx.salvage(place);
    else tx.remove(place);
  }

  const folders = leaving.flatMap(({ before }) =>
    before?.action.type === "dir" ? [imagePath(before.action.key)] : [],
  );
  for (const path of folders.sort((a, b) => compareText(b, a))) removeFolder(tx, image, plan, path);
}

function removeFolder(tx: Transaction, image: Image, plan: Plan, path: string): void {
  const place = placeOf(tx, path);
  if (place === undefined || !tx.stat(place)?.isDirectory() || tx.volumes.holdsMount(place)) return;
  if (PERMANENT.includes(place) || isWithin(place, image.metadata) || isWithin(image.metadata, place)) return;
  // Through a symbolic link, a folder can have a second name, and under that one it may still be in use.
  if (place !== path && plan.claims.on(pathKey(place)).length > 0) return;
  const leftovers = tx.list(place);
  if (leftovers.some((leftover) => plan.claims.on(pathKey(leftover)).length > 0)) return;

  const target = salvageTargetOf(plan, path);
  for (const leftover of leftovers) {
    const destination =
      target === undefined ? undefined : tx.resolve(childOf(target, leftover.slice(place.length + 1)));
    const isFree =
      destination !== undefined && !tx.stat(destination) && plan.claims.on(pathKey(destination)).length === 0;
    if (isFree) tx.move(leftover, destination);
    else tx.salvage(leftover);
  }
  tx.removeFolder(place);
}

/** Where the unpackaged content of a folder goes, if a directory has `salvage-from` for it or for one above it. */
function salvageTargetOf({ claims, packages }: Plan, path: string): string | undefined {
  const changing = new Set(packages.map((change) => packageOf(change).name));
  const parts = path.split("/");
  for (let depth = parts.length; depth > 0; depth--) {
    const source = parts.slice(0, depth).join("/");
    if (claims.on(salvageKey(source)).length === 0) continue;
    const staying = claims.deliveredTo(salvageKey(source), changing).map(({ action }) => action);
    const target = [...packages.flatMap(({ after }) => after), ...staying].find((action) =>
      action.all("salvage-from").some((from) => imagePath(from) === source),
    );
    if (target) return [imagePath(target.key), ...parts.slice(depth)].join("/");
  }
  return undefined;
}

/** What lies behind a link that leads out of the image is not ours to remove. */
function placeOf(tx: Transaction, path: string): string | undefined {
  try {
    return tx.resolve(imagePath(path));
  } catch (error) {
    if (hasCode(error, "outside-image")) return undefined;
    throw error;
  }
}
