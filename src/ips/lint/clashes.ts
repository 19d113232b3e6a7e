import { unique } from "../collections.js";
import { combinationsOf, formatCombination, overlapOf, simplify, type Variants } from "../formats/variants.js";
import type { Delivery } from "./universe.js";

/** Whether one image can get both. */
export function canMeet(a: Delivery, b: Delivery): boolean {
  return overlapOf(a.owner.scopeOf(a.action), b.owner.scopeOf(b.action)) !== undefined;
}

/** Those that one image can get together with another of them. */
export function clashing(deliveries: readonly Delivery[]): Delivery[] {
  return deliveries.filter((one) => deliveries.some((other) => other !== one && canMeet(one, other)));
}

/** The variants under which some of them meet. There are none to name if that is under all that `declared` has. */
export function clashVariants(deliveries: readonly Delivery[], declared: Variants): string[] {
  const scopes = deliveries.map(({ action, owner }) => owner.scopeOf(action)).filter((scope) => scope.size > 0);
  const overlaps = scopes.flatMap((scope, index) =>
    scopes.slice(index + 1).flatMap((other) => overlapOf(scope, other) ?? []),
  );
  const cases = overlaps.flatMap((overlap) => simplify(combinationsOf(overlap), declared).map(formatCombination));
  return unique(cases).filter(Boolean).sort();
}

export function ownersOf(deliveries: readonly Delivery[]): string {
  return unique(deliveries.map(({ owner }) => owner.fmri))
    .sort()
    .join(" ");
}

export function isMediated({ action }: Delivery): boolean {
  return (action.type === "link" || action.type === "hardlink") && action.attributes.has("mediator");
}
