import { own } from "../collections.js";
import type { Action } from "../formats/action.js";
import { contentDigest, type Digest } from "../formats/payloads.js";
import { Version } from "../formats/version.js";
import { XATTR } from "../formats/xattrs.js";
import type { Image, InstalledPackage } from "../image/image.js";
import { digestFile } from "../payload/store.js";
import type { Change, PackageChange } from "../plan/plan.js";
import type { View } from "./view.js";

/** What to do about a file that a package delivers. */
export type Treatment =
  | { readonly kind: "ignore" | "salvage" }
  /** Leaves the content, and sets the owner and mode. */
  | { readonly kind: "keep" }
  /** `oldAs` keeps the present file under a suffix. With `newAs` the present file stays, and the new one gets a suffix. */
  | { readonly kind: "write"; readonly oldAs?: string; readonly newAs?: string; readonly salvageFirst?: boolean };

export interface FileState {
  readonly change: Change;
  readonly action: Action;
  /** The file action that it follows, at this path or the one that `original_name` gives. */
  readonly previous: Action | undefined;
  readonly exists: boolean;
  readonly isEdited: () => boolean;
  readonly isNewPackage: boolean;
  /** Whether an ELF file that would run the same counts as unchanged. */
  readonly mayRetain: boolean;
}

const WRITE = { kind: "write" } as const;
const KEEP = { kind: "keep" } as const;

/** The hashes that Solaris computes of what is loaded into memory, the strongest first. */
const GELF_PREFIXES = ["gelf:sha512t_256:", "gelf:sha256:"];

/** The kind of preservation that a file has, if any. */
export function preservation(action: Action): string | undefined {
  const preserve = action.type === "file" ? action.get("preserve") : undefined;
  return preserve === "false" ? undefined : preserve;
}

/** As on OmniOS, the administrator may delete such a link or give it another target. */
export function isPreservedLink(action: Action): boolean {
  return action.type === "link" && action.get("preserve") === "true";
}

export function chooseTreatment(state: FileState): Treatment {
  const { change, action, previous, exists, isNewPackage } = state;
  const preserve = preservation(action);
  if (change.repair === "revert") return WRITE;
  if (preserve === "abandon") return { kind: "ignore" };
  if (change.repair) return preserve && exists ? KEEP : WRITE;
  if (!preserve) return exists && previous && isUnchanged(previous, state) ? KEEP : WRITE;
  if (preserve === "install-only") return exists || previous ? KEEP : WRITE;
  if (preserve === "legacy") {
    if (!previous) return { kind: exists && isNewPackage ? "salvage" : "ignore" };
    return exists && preservation(previous) !== "legacy" ? { kind: "write", oldAs: ".legacy" } : WRITE;
  }
  if (!exists) return WRITE;
  if (!previous) return isNewPackage ? { kind: "write", salvageFirst: true } : forEdited(preserve);
  if (previous.payload !== action.payload && isDowngrade(change)) return forDowngrade(state, previous);
  if (state.isEdited()) return forEdited(preserve);
  return previous.payload === action.payload ? KEEP : WRITE;
}

/** Whether the file at `place` is not what `action` delivered. */
export function isEdited(view: View, place: string, action: Action): boolean {
  const file = view.fileAt(place);
  const { algorithm, hex } = contentDigest(action);
  return file === undefined || digestFile({ file, algorithm }) !== hex;
}

function forEdited(preserve: string): Treatment {
  if (preserve === "renameold") return { kind: "write", oldAs: ".old" };
  return preserve === "renamenew" ? { kind: "write", newAs: ".new" } : KEEP;
}

/** The file stays, unless its `preserve-version` says that the older software cannot read it. */
function forDowngrade({ action, isEdited: edited }: FileState, previous: Action): Treatment {
  const formatOf = (of: Action): Version => Version.parse(of.get("preserve-version") ?? "0");
  if (formatOf(action).isAtLeast(formatOf(previous))) return KEEP;
  return edited() ? { kind: "write", oldAs: ".update" } : WRITE;
}

function isDowngrade({ before, after }: Change): boolean {
  if (!before || before.owner.name !== after?.owner.name) return false;
  return after.owner.version.compare(before.owner.version) < 0;
}

/** A file that was open to edits until now may not have the content that it had. */
function isUnchanged(previous: Action, { change, action, mayRetain }: FileState): boolean {
  const isSame = (name: string): boolean => String(previous.all(name)) === String(action.all(name));
  const isRetained =
    mayRetain && change.before?.owner.name === change.after?.owner.name && hasSameElfHash(previous, action);
  return (
    (previous.payload === action.payload || isRetained) &&
    isSame("timestamp") &&
    isSame(XATTR) &&
    !preservation(previous)
  );
}

/** With this policy, an update leaves an ELF file in place that would run the same. */
export function retainsContent(image: Image): boolean {
  return image.property("content-update-policy") === "when-required";
}

/** Whether two file actions agree in the strongest ELF hash that either has. */
function hasSameElfHash(previous: Action, action: Action): boolean {
  const old = elfHashesOf(previous);
  const next = elfHashesOf(action);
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
