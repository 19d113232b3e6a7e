import type { Action } from "./action.js";

const UNITS = ["B", "kB", "MB", "GB", "TB"];

/** The size of an action's payload: plain, or as it is stored. */
export function sizeIn(action: Action, attribute: "pkg.size" | "pkg.csize" = "pkg.size"): number | undefined {
  const text = action.get(attribute) ?? "";
  return /^\d+$/.test(text) ? Number(text) : undefined;
}

export function totalSize(actions: readonly Action[], attribute: "pkg.size" | "pkg.csize"): number {
  return actions.reduce((sum, action) => sum + (sizeIn(action, attribute) ?? 0), 0);
}

/** `60.00 B`, `1.25 MB`: as the reference's listings have it. */
export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), UNITS.length - 1);
  return `${(bytes / 1024 ** power).toFixed(2)} ${UNITS[power] ?? ""}`;
}
