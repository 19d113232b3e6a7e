import { GharialError } from "../../base/errors.js";
import type { Action } from "../formats/action.js";
import { variantTags } from "../formats/variants.js";
import { identityOf, isSameAction } from "./sameness.js";

export interface NamedManifest {
  /** What errors call it. */
  readonly name: string;
  readonly actions: readonly Action[];
}

export interface Split {
  /** What all the manifests have, as the first has it. */
  readonly common: Action[];
  /** The rest of each. */
  readonly own: Action[][];
}

/** `unsigned` is as for `isSameAction`. */
export function splitCommon(manifests: readonly NamedManifest[], unsigned: boolean = false): Split {
  const indexes = manifests.map(indexActions);
  const isEverywhere = ([key, action]: [string, Action]): boolean =>
    indexes.every((index) => {
      const other = index.get(key);
      return other !== undefined && isSameAction(action, other, unsigned);
    });
  const common = new Map([...(indexes[0] ?? [])].filter(isEverywhere));
  const own = indexes.map((index) => [...index].flatMap(([key, action]) => (common.has(key) ? [] : action)));
  return { common: [...common.values()], own };
}

function indexActions({ name, actions }: NamedManifest): Map<string, Action> {
  const index = new Map<string, Action>();
  for (const action of actions) {
    const key = keyOf(action);
    const earlier = index.get(key);
    if (earlier && !isSameAction(earlier, action)) {
      const message = `${name} has two actions for one thing:\n${earlier.toString()}\n${action.toString()}`;
      throw new GharialError("duplicate-action", message);
    }
    index.set(key, action);
  }
  return index;
}

function keyOf(action: Action): string {
  const kind = action.type === "depend" ? [action.get("type"), action.get("predicate")] : [];
  return JSON.stringify([identityOf(action), kind, [...variantTags(action)].sort()]);
}
