import type { Action } from "../../formats/action.js";
import type { Lint } from "../check.js";
import { canMeet, clashing, isMediated, ownersOf } from "../clashes.js";
import type { Delivery } from "../universe.js";

const SHARED_ATTRIBUTES = ["mode", "owner", "group", "sysattr"] as const;

/** What the actions for one path are to each other. One that allows an overlay but is not preserved is none of these. */
export function overlayRoles(deliveries: readonly Delivery[]): Record<"overlays" | "bases" | "plain", Delivery[]> {
  const having = (value: string): Delivery[] => deliveries.filter(({ action }) => action.get("overlay") === value);
  const overlays = having("true");
  const bases = having("allow").filter(({ action }) => action.get("preserve"));
  const isPlain = ({ action }: Delivery): boolean => !["true", "allow"].includes(action.get("overlay") ?? "");
  return { overlays, bases, plain: overlays.length + bases.length > 0 ? deliveries.filter(isPlain) : [...deliveries] };
}

export function checkOverlays({ type, key: path }: Action, lint: Lint): void {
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
