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
  if (CUMULATIVE.includes(key))
    return [...base, ...top.filter(({ value }) => !base.some((old) => old.value === value))];
  const keys = IDENTITIES[key];
  if (!keys) return top;
  const isSame = (a: SourceNode, b: SourceNode): boolean =>
    keys.every((name) => nodeAt(a, [name])?.value === nodeAt(b, [name])?.value);
  const updated = base.map((old) => {
    const newer = top.find((entry) => isSame(old, entry));
    // A file is replaced whole, since its content may now have another origin.
    return newer && key !== "files" ? overlayProfile(old, newer) : (newer ?? old);
  });
  return [...updated, ...top.filter((entry) => !base.some((old) => isSame(old, entry)))];
}
