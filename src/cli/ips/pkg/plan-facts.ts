import { own } from "../../../ips/collections.js";
import { sizeIn } from "../../../ips/formats/size.js";
import type { PackageChange, Plan } from "../../../ips/plan/plan.js";

export function sortOut({
  packages,
}: Pick<Plan, "packages">): Record<"added" | "removed" | "updated" | "retagged", PackageChange[]> {
  return {
    added: packages.filter(({ from }) => !from),
    removed: packages.filter(({ to }) => !to),
    updated: packages.filter(({ from, to }) => from && to && from !== to),
    retagged: packages.filter(({ from, to }) => from === to),
  };
}

export function differing<T>(old: Readonly<Record<string, T>>, next: Readonly<Record<string, T>>): string[] {
  return Object.keys({ ...old, ...next }).filter(
    (key) => JSON.stringify(own(old, key)) !== JSON.stringify(own(next, key)),
  );
}

export function spaceNeeded({ changes }: Pick<Plan, "changes">): number {
  return changes.reduce((sum, { after }) => sum + ((after && sizeIn(after.action)) ?? 0), 0);
}
