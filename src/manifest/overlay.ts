import { nodeAt, type SourceNode } from "./source.js";

/** Decides what becomes of two lists that stand under the same key. */
type JoinLists = (key: string, base: SourceNode[], top: SourceNode[]) => SourceNode[];

/** The lists whose entries are the same thing if these keys agree. */
const IDENTITIES: Partial<Record<string, readonly string[]>> = {
  users: ["name"],
  files: ["path"],
  interfaces: ["name", "mac"],
};
/** The lists that a profile adds to. */
const CUMULATIVE = ["enable", "disable", "mask", "kernelArguments", "sshKeys", "groups", "unused"];

/** Lays `top` over `base`. Mappings are merged key by key, null takes a key out, and all else is replaced. */
export function overlay(base: SourceNode, top: SourceNode, joinLists?: JoinLists): SourceNode {
  if (!(base.value instanceof Map && top.value instanceof Map)) return top;
  const merged = new Map(base.value);
  for (const [key, node] of top.value) {
    const under = merged.get(key);
    if (node.value === null) merged.delete(key);
    else if (joinLists && Array.isArray(under?.value) && Array.isArray(node.value)) {
      merged.set(key, { ...node, value: joinLists(key, under.value, node.value) });
    } else merged.set(key, under ? overlay(under, node, joinLists) : node);
  }
  return { ...base, value: merged };
}

/** Like `overlay`, but users, files, interfaces and the like are added to those that are there. */
export function overlayProfile(base: SourceNode, profile: SourceNode): SourceNode {
  return overlay(base, profile, joinProfileLists);
}

function joinProfileLists(key: string, base: SourceNode[], top: SourceNode[]): SourceNode[] {
  if (CUMULATIVE.includes(key)) {
    const present = new Set(base.map(({ value }) => value));
    return [...base, ...top.filter(({ value }) => !present.has(value))];
  }
  const keys = IDENTITIES[key];
  if (!keys) return top;
  const identityOf = (entry: SourceNode): string => JSON.stringify(keys.map((name) => nodeAt(entry, [name])?.text));
  const newest = new Map(top.toReversed().map((entry) => [identityOf(entry), entry]));
  const updated = base.map((old) => {
    const newer = newest.get(identityOf(old));
    // A file is replaced whole, since its content may now have another origin.
    return newer && key !== "files" ? overlayProfile(old, newer) : (newer ?? old);
  });
  const present = new Set(base.map(identityOf));
  return [...updated, ...top.filter((entry) => !present.has(identityOf(entry)))];
}
