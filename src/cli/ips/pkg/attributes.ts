import type { Action } from "../../../ips/formats/action.js";
import { displayFmri, type Fmri, stemOf } from "../../../ips/formats/fmri.js";
import { formatValues } from "../../../ips/formats/ini.js";
import { usageError } from "../arguments.js";

const OF_PACKAGE = new Map<string, (id: Fmri) => string>([
  ["pkg.name", (id) => id.name],
  ["pkg.fmri", displayFmri],
  ["pkg.shortfmri", (id) => `${stemOf(id)}@${id.version?.short ?? ""}`],
  ["pkg.publisher", (id) => id.publisher ?? ""],
]);
const OF_ACTION = new Map<string, (action: Action) => string>([
  ["action.name", (action) => action.type],
  ["action.key", (action) => action.key],
  ["action.raw", String],
  ["action.hash", (action) => action.payload ?? ""],
  ["hash", (action) => action.payload ?? ""],
]);

/** An attribute of an action, or one of the made-up ones that tell of it or its package. */
export function attributeText(name: string, id: Fmri, action: Action | undefined): string {
  const ofAction = action && (OF_ACTION.get(name)?.(action) ?? formatValues(action.all(name)));
  return OF_PACKAGE.get(name)?.(id) ?? ofAction ?? "";
}

export function checkAttributes(names: readonly string[], others: readonly string[] = []): void {
  const isMadeUp = (name: string): boolean => /^(action|search)\./.test(name);
  const unknown = names.find((name) => isMadeUp(name) && !OF_ACTION.has(name) && !others.includes(name));
  if (unknown !== undefined) throw usageError(`there is no attribute ${unknown}`);
}

export function isAboutPackage(name: string): boolean {
  return OF_PACKAGE.has(name);
}
