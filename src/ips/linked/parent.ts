// What a child image, such as a zone's, knows of its parent.
import { GharialError } from "../../base/errors.js";
import { readStored } from "../disk.js";
import { briefFmri, type Fmri, formatFmri, isSamePackage, type PackageId, parsePackageId } from "../formats/fmri.js";
import { TagFilter, type TagSettings } from "../formats/tags.js";

export const PARENT_FILE = "state/parent.json";
/** In a parent dependency, this name stands for the very package that has the dependency. */
export const SELF = "feature/package/dependency/self";

export interface ParentState {
  /** What the parent calls the child: `zone:web`. */
  readonly childName: string;
  /** The parent's packages, by name. */
  readonly packages: ReadonlyMap<string, PackageId>;
  /** The facets that the child inherits. They outrank its own. */
  readonly facets: TagSettings["facets"];
}

interface StoredParent extends Omit<ParentState, "packages"> {
  readonly version: 1;
  readonly packages: readonly string[];
}

export function readParent(file: string): ParentState | undefined {
  const stored = readStored(file, 1) as Partial<StoredParent> | undefined;
  if (!stored) return undefined;
  try {
    const packages = (stored as StoredParent).packages.map((fmri) => parsePackageId(fmri));
    const byName = new Map(packages.map((id) => [id.name, id]));
    return { childName: stored.childName ?? "", packages: byName, facets: stored.facets ?? {} };
  } catch (cause) {
    const hint = "Remove the file, and run `pkg sync-linked -a` in the parent image.";
    throw new GharialError("damaged-state", `${file} is damaged`, { cause, hint });
  }
}

export function formatParent({ childName, packages, facets }: ParentState): string {
  const fmris = [...packages.values()].map(formatFmri).sort();
  return JSON.stringify({ version: 1, childName, packages: fmris, facets } satisfies StoredParent);
}

export function filterFor(settings: TagSettings, parent: ParentState | undefined): TagFilter {
  return new TagFilter(parent ? { ...settings, facets: { ...settings.facets, ...parent.facets } } : settings);
}

/** Why the parent does not satisfy a parent dependency of `owner`, if it does not. Completes "NAME@VERSION ...". */
export function whyUnmet(parent: ParentState, owner: PackageId, target: Fmri): string | undefined {
  const where = parent.childName.startsWith("zone:") ? "the global zone" : "the parent image";
  const isSelf = target.name === SELF;
  const wanted = isSelf ? owner : target;
  const present = parent.packages.get(wanted.name);
  const need = isSelf ? `must be the same as in ${where}` : `needs ${briefFmri(target)} in ${where}`;
  if (!present) return `${need}, which lacks it`;
  if (present.publisher !== (wanted.publisher ?? present.publisher)) {
    return `${need}, which has it from ${present.publisher}`;
  }
  if (isSelf ? isSamePackage(present, owner) : present.version.isAtLeast(target.version ?? present.version)) {
    return undefined;
  }
  const differsInTime = present.version.short === wanted.version?.short;
  return `${need}, which has ${differsInTime ? present.version.display : present.version.short}`;
}
