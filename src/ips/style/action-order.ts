import { compareCodePoints, compareLists, compareText } from "../collections.js";
import { type Action, type ActionType, type AttributeValue, KEY_ATTRIBUTES } from "../formats/action.js";
import { formatList } from "../formats/ini.js";

/** `v1` keeps each type of action together. `v2` sorts files, folders and links as one list of paths. */
export const STYLE_VERSIONS = ["v2", "v1"] as const;
export type StyleVersion = (typeof STYLE_VERSIONS)[number];

const FILE_SECTION = 1;
const SECTIONS: Readonly<Record<StyleVersion, Partial<Record<ActionType, number>>>> = {
  v1: { set: 0, depend: 4 },
  v2: { set: 0, driver: 2, group: 2, user: 2, legacy: 3, license: 3, depend: 4 },
};
const LEADING_SETS: Readonly<Record<StyleVersion, readonly string[]>> = {
  v1: ["pkg.fmri"],
  v2: ["pkg.fmri", "pkg.summary", "pkg.description"],
};

/** The order of actions in pkgfmt's form. */
export function compareActions(a: Action, b: Action, version: StyleVersion): number {
  const sections = SECTIONS[version];
  const bySection = (sections[a.type] ?? FILE_SECTION) - (sections[b.type] ?? FILE_SECTION);
  if (bySection !== 0) return bySection;
  if (version === "v1" && a.type !== b.type) return compareText(a.type, b.type);
  if (a.type === "set") {
    // Of two names for the package, each behind a macro, the reference puts the later first.
    if (a.key === "pkg.fmri") return -1;
    const byRank = rankOfSet(a.key, version) - rankOfSet(b.key, version);
    if (byRank !== 0) return byRank;
  }
  return compareKeys(a, b, version) || compareCodePoints(a.toString(), b.toString());
}

function rankOfSet(name: string, version: StyleVersion): number {
  const leading = LEADING_SETS[version];
  if (leading.includes(name)) return leading.indexOf(name);
  return name.startsWith("pkg.") ? leading.length : leading.length + 1;
}

function compareKeys(a: Action, b: Action, version: StyleVersion): number {
  const key = KEY_ATTRIBUTES[a.type];
  if (key === undefined || key !== KEY_ATTRIBUTES[b.type]) return 0;
  const bothHave = (name: string): boolean => a.attributes.has(name) && b.attributes.has(name);
  const by = (name: string): number => compareValues(a.attributes.get(name), b.attributes.get(name), version);
  if (version === "v1") return by(key);
  if (bothHave("path")) return by("path") || (bothHave("target") ? by("target") : 0);
  return a.type === "depend" ? by("type") || by("fmri") : by(key);
}

function compareValues(a: AttributeValue = "", b: AttributeValue = "", version: StyleVersion): number {
  if (typeof a === "string" && typeof b === "string") return compareCodePoints(a, b);
  if (typeof a !== "string" && typeof b !== "string") return compareLists(a, b);
  if (version === "v2") return typeof a === "string" ? -1 : 1;
  const asText = (value: AttributeValue): string => (typeof value === "string" ? value : formatList(value));
  return compareCodePoints(asText(a), asText(b));
}
