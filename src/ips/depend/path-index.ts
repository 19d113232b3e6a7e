import { posix } from "node:path";
import { ensure } from "../collections.js";
import type { Action } from "../formats/action.js";
import { type Combination, covers, declaredVariants, scopeOf, type Variants } from "../formats/tags.js";
import { normalPath } from "./file-dependency.js";

/** Linux gives up after as many. */
const MOST_LINKS = 40;

/** A package that a dependency may name. */
export interface Owner {
  /** As a dependency has it: with release and branch. */
  readonly fmri: string;
  /** It is in the image, and not among the manifests being resolved. */
  readonly isInstalled: boolean;
}

interface Entry {
  readonly owner: Owner;
  readonly scope: Variants;
  /** Of a link or a hard link. */
  readonly target: string | undefined;
}

/** One way from a path to a file. */
export interface Route {
  readonly file: string;
  readonly owner: Owner;
  /** In the order followed: the path that was being looked up, and whose link led on. */
  readonly links: readonly { readonly path: string; readonly owner: Owner }[];
}

/** Which packages deliver each file and link. */
export class PathIndex {
  readonly #entries = new Map<string, Entry[]>();

  add(owner: Owner, actions: readonly Action[]): void {
    const declared = declaredVariants(actions);
    for (const action of actions) {
      if (!action.hasPath || action.type === "dir") continue;
      const target = action.type === "file" ? undefined : (action.get("target") ?? "");
      ensure(this.#entries, normalPath(action.key), () => []).push({ owner, scope: scopeOf(action, declared), target });
    }
  }

  /** There are several where packages deliver the same path, as with mediated links. */
  routes(path: string, combination: Combination): Route[] {
    return this.#follow(normalPath(path), combination, new Set());
  }

  /** A path in `seen` is not looked up again, so links in a circle end. */
  #follow(path: string, combination: Combination, seen: Set<string>, depth: number = 0): Route[] {
    if (seen.has(path) || depth > MOST_LINKS) return [];
    const entriesAt = (at: string): Entry[] =>
      this.#entries.get(at)?.filter(({ scope }) => covers(scope, combination)) ?? [];
    const files = entriesAt(path).filter(({ target }) => target === undefined);
    if (files.length > 0) return files.map(({ owner }) => ({ file: path, owner, links: [] }));
    const parts = path.split("/");
    for (let length = 1; length <= parts.length; length++) {
      const prefix = parts.slice(0, length).join("/");
      const links = entriesAt(prefix).flatMap(({ owner, target }) => (target === undefined ? [] : { owner, target }));
      if (links.length === 0) continue;
      seen.add(path);
      const routes = links.flatMap(({ owner, target }) => {
        const next = normalPath(posix.dirname(prefix), target, ...parts.slice(length));
        const onward = this.#follow(next, combination, seen, depth + 1);
        return onward.map((route) => ({ ...route, links: [{ path, owner }, ...route.links] }));
      });
      // A dead end stays marked, so that a tangle of links is walked once.
      if (routes.length > 0) seen.delete(path);
      return routes;
    }
    return [];
  }
}
