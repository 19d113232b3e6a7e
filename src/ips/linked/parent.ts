// What a child image, such as a zone's, knows of its parent.
import * as z from "zod/mini";
import { GharialError, hasCode } from "../../base/errors.js";
import { briefFmri, type Fmri, formatFmri, isSamePackage, type PackageId, parsePackageId } from "../formats/fmri.js";
import { TagFilter, type TagSettings } from "../formats/tags.js";
import { recordFormat, uncheckedRecord } from "../records.js";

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

const FORMAT = recordFormat(
  "a child image's record of its parent",
  z.object({ childName: z.string(), packages: z.array(z.string()), facets: uncheckedRecord<boolean>() }),
);

export function readParent(file: string): ParentState | undefined {
  try {
    const stored = FORMAT.read(file);
    if (!stored) return undefined;
    const packages = stored.packages.map((fmri) => parsePackageId(fmri));
    return { ...stored, packages: new Map(packages.map((id) => [id.name, id])) };
  } catch (error) {
    if (!(error instanceof GharialError) || hasCode(error, "newer-format")) throw error;
    const cause = hasCode(error, "damaged-state") ? error.cause : error;
    const hint = "Remove the file, and run `pkg sync-linked -a` in the parent image.";
    throw new GharialError("damaged-state", `${file} is damaged`, { cause, hint });
  }
}

export function formatParent({ childName, packages, facets }: ParentState): string {
  const fmris = [...packages.values()].map(formatFmri).sort();
  return FORMAT.stringify({ childName, packages: fmris, facets });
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
