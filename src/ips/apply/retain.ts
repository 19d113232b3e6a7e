// With the property content-update-policy at when-required, an update leaves an ELF file that would run the same.
import { own } from "../collections.js";
import type { Action } from "../formats/action.js";
import { contentDigest, type Digest } from "../formats/hashes.js";
import type { Image, InstalledPackage } from "../image/image.js";
import type { PackageChange } from "../plan/plan.js";

/** The hashes that Solaris computes of what is loaded into memory, the strongest first. */
const GELF_PREFIXES = ["gelf:sha512t_256:", "gelf:sha256:"];

export function retainsContent(image: Image): boolean {
  return image.property("content-update-policy") === "when-required";
}

/** Whether two file actions agree in the strongest ELF hash that either has. */
export function hasSameElfHash(previous: Action, action: Action): boolean {
  const [old, next] = [elfHashesOf(previous), elfHashesOf(action)];
  const strongest = old.findIndex((hash, rank) => (hash ?? next[rank]) !== undefined);
  return strongest >= 0 && old[strongest] === next[strongest];
}

/** The hashes of the older content that a package's files may have after a change, which `verify` must accept. */
export function retainedAfter(image: Image, { from, before, after }: PackageChange): InstalledPackage["retained"] {
  const mayRetain = retainsContent(image);
  if (!from || (!mayRetain && !from.retained)) return undefined;
  const earlier = new Map(before.filter(({ type }) => type === "file").map((action) => [action.key, action]));
  const entries = after.flatMap((action): [string, Digest][] => {
    const previous = action.type === "file" ? earlier.get(action.key) : undefined;
    if (!previous) return [];
    const digest = own(from.retained ?? {}, action.key);
    if (previous.payload === action.payload) return digest ? [[action.key, digest]] : [];
    return mayRetain && hasSameElfHash(previous, action) ? [[action.key, digest ?? contentDigest(previous)]] : [];
  });
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

function elfHashesOf(action: Action): (string | undefined)[] {
  const hashes = action.all("pkg.content-hash");
  return [...GELF_PREFIXES.map((prefix) => hashes.find((hash) => hash.startsWith(prefix))), action.get("elfhash")];
}
