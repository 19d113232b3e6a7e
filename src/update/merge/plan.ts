// A merge is planned from snapshots, and then applied to a clone. The plan is plain data, and all its paths are raw.
import type { NonEmpty } from "../../base/parse.js";
import { Tree } from "../../base/tree.js";
import { childOf, type Node, nodeAt, topOf } from "../../be/files.js";
import type { IdMoves } from "./ids.js";

/**
 * The versions of a system that a merge reads. `running` and `update` both come from `base`. `updateData` is the update
 * before any service ran in it, which differs from `update` only after a failed trial.
 */
export type Side = "base" | "running" | "update" | "updateData";

/** The top folder of each. */
export type Roots = Readonly<Record<Side, string>>;

export type Step =
  /** One file, link or folder, without what is in it. `source` is where that side has it, if not at `path`. */
  | { readonly action: "copy"; readonly path: string; readonly from: Side; readonly source?: string }
  /** A folder stays if something is left in it. */
  | { readonly action: "remove"; readonly path: string }
  /** `content` has a character for each byte. The file gets its owner and mode from that side, if it has the file. */
  | { readonly action: "write"; readonly path: string; readonly content: string; readonly like: Side }
  /** Only the owner, mode, flags and extended attributes. */
  | { readonly action: "restyle"; readonly path: string; readonly like: Side }
  /** Adds the lines that the update's copy of a log has gained. */
  | { readonly action: "append"; readonly path: string }
  /** Keeps the losing side of a conflict, with all that is in it. */
  | { readonly action: "set-aside"; readonly path: string; readonly from: Side };

/** A program of the merged system. */
export interface Command {
  readonly argv: NonEmpty<string>;
  readonly env?: Readonly<Record<string, string | undefined>>;
  /** Its standard input. */
  readonly input?: string;
  /** What its failure means. */
  readonly failure: string;
}

export interface MergePlan {
  /** These run while the clone is still the running system. */
  readonly before: readonly Command[];
  readonly steps: readonly Step[];
  readonly after: readonly Command[];
  /** They apply to all that is copied from the update. */
  readonly idMoves: IdMoves;
  /** The folders of existing data that the update or its scripts change. */
  readonly migrated: readonly string[];
  /** What the user should know. */
  readonly notes: readonly string[];
}

/** The steps of `decisive` take the place of any others for their paths. */
export function outrank(steps: readonly Step[], decisive: readonly Step[]): Step[] {
  const decided = new Set(decisive.map(({ path }) => path));
  return [...steps.filter(({ path }) => !decided.has(path)), ...decisive];
}

export type Versions = Readonly<Record<"base" | "running" | "update", Node | undefined>>;

const MOST_FOLDERS_KEPT = 2000;

/** Looks up paths in each side. Neighbouring paths share the look-up of their folder. */
export class Sides {
  readonly #folders = new Map<string, Node | undefined>();
  readonly roots: Roots;
  readonly trees: Readonly<Record<"base" | "running" | "update", Tree>>;

  /** Without `updateData`, no service has run in the update. */
  constructor(roots: Omit<Roots, "updateData"> & Partial<Roots>) {
    this.roots = { updateData: roots.update, ...roots };
    this.trees = { base: new Tree(roots.base), running: new Tree(roots.running), update: new Tree(roots.update) };
  }

  at(side: Side, path: string): Node | undefined {
    if (path === "") return topOf(this.roots[side]);
    const cut = path.lastIndexOf("/");
    const key = side + path.slice(0, cut);
    if (!this.#folders.has(key)) {
      if (this.#folders.size > MOST_FOLDERS_KEPT) this.#folders.clear();
      this.#folders.set(key, nodeAt(this.roots[side], path.slice(0, cut)));
    }
    return childOf(this.#folders.get(key), path.slice(cut + 1));
  }

  versionsOf(path: string): Versions {
    return { base: this.at("base", path), running: this.at("running", path), update: this.at("update", path) };
  }

  /** For the classifier. */
  any(path: string): Node | undefined {
    return this.at("update", path) ?? this.at("running", path) ?? this.at("base", path);
  }

  /** The step that makes a path as `side` has it. */
  take(side: Side, path: string): Step {
    return this.at(side, path) ? { action: "copy", path, from: side } : { action: "remove", path };
  }
}
