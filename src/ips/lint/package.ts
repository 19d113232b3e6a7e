import type { Place } from "../../base/errors.js";
import type { Action, ActionType } from "../formats/action.js";
import { type Fmri, formatFmri } from "../formats/fmri.js";
import type { PlacedAction } from "../formats/manifest.js";
import { declaredVariants, scopeOf, type Variants } from "../formats/variants.js";
import { Version } from "../formats/version.js";

/** A manifest as the checks see it. */
export class LintPackage {
  readonly fmri: string;
  readonly actions: readonly Action[];
  readonly variants: Variants;
  /** Its `set` actions by name. The last of a name counts. */
  readonly attributes = new Map<string, Action>();
  readonly #places = new Map<Action, Place>();

  constructor(
    readonly id: Fmri,
    placed: readonly PlacedAction[],
    /** Nothing for a package from a repository. */
    readonly file?: string,
  ) {
    this.fmri = formatFmri(id);
    this.actions = placed.map(({ action }) => action);
    this.variants = declaredVariants(this.actions);
    for (const { action, place } of placed) {
      if (action.type === "set") this.attributes.set(action.key, action);
      if (place) this.#places.set(action, place);
    }
  }

  isTrue(attribute: string): boolean {
    return this.attributes.get(attribute)?.isTrue("value") ?? false;
  }

  /** It says that it is obsolete or renamed, and so has no content of its own. */
  get isRetired(): boolean {
    return this.attributes.has("pkg.obsolete") || this.attributes.has("pkg.renamed");
  }

  ofType(type: ActionType): Action[] {
    return this.actions.filter((action) => action.type === type);
  }

  scopeOf(action: Action): Variants {
    return scopeOf(action, this.variants);
  }

  placeOf(action: Action | undefined): Place | undefined {
    return (action && this.#places.get(action)) ?? (this.file === undefined ? undefined : { file: this.file });
  }
}

/** Whether `newer` can take the place of `older`. Time stamps do not count, and a missing version fits any. */
export function succeeds(newer: Fmri, older: Fmri, ignoresPublishers: boolean): boolean {
  if (newer.name !== older.name || (!ignoresPublishers && newer.publisher !== older.publisher)) return false;
  return !newer.version || !older.version || newer.version.isAtLeast(Version.parse(older.version.short));
}
