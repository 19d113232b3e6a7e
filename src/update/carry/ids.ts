// The update and the old system may each have given out the same user or group id. The old system's accounts own
// files in the shared datasets, so they keep their ids, and the update's new accounts move.
import { lstatSync, readFileSync } from "node:fs";
import { unlessMissing } from "../../base/errors.js";
import { Tree } from "../../base/tree.js";
import { childOf, type Node, namesIn, topOf } from "../../be/files.js";
import type { Roots } from "./merge.js";
import { setOwnerAndMode } from "./writer.js";

/** From the update's id to the one that takes its place. */
export interface IdMoves {
  readonly users: ReadonlyMap<number, number>;
  readonly groups: ReadonlyMap<number, number>;
}

type Ids = ReadonlyMap<string, number>;

const FIRST_HUMAN = 1000;

export function planIdMoves(roots: Roots): IdMoves {
  const plan = (file: string): Map<number, number> =>
    planMoves(readIds(roots.base, file), readIds(roots.old, file), readIds(roots.updated, file));
  return { users: plan("/etc/passwd"), groups: plan("/etc/group") };
}

export function planMoves(base: Ids, old: Ids, updated: Ids): Map<number, number> {
  const [inBase, inOld] = [new Set(base.values()), new Set(old.values())];
  const used = new Set([...inBase, ...inOld, ...updated.values()]);
  const moves = new Map<number, number>();
  for (const [name, id] of updated) {
    // A second name for an id that was there before is meant to share it.
    if (base.has(name) || inBase.has(id) || moves.has(id)) continue;
    const wanted = old.get(name) ?? (inOld.has(id) ? freeId(id, used) : id);
    used.add(wanted);
    if (wanted !== id) moves.set(id, wanted);
  }
  return moves;
}

/** A system account stays one. */
function freeId(like: number, used: ReadonlySet<number>): number {
  const step = like < FIRST_HUMAN ? -1 : 1;
  let id = like < FIRST_HUMAN ? FIRST_HUMAN - 1 : like;
  while (used.has(id)) id += step;
  return id;
}

/** Gives the update's files their owners' new ids. */
export function moveOwners({ updated, target }: Roots, moves: IdMoves): void {
  if (moves.users.size + moves.groups.size === 0) return;
  const visit = (original: Node | undefined, live: Node | undefined): void => {
    if (!original || !live) return;
    const isMoved = moves.users.has(original.stats.uid) || moves.groups.has(original.stats.gid);
    // After a power cut, `live` may be the old system's version already, and a link must not be followed.
    if (isMoved && original.stats.isSymbolicLink() === live.stats.isSymbolicLink()) {
      setOwnerAndMode(live.location, withMovedOwner(original, moves));
    }
    for (const name of namesIn(original)) visit(childOf(original, name), childOf(live, name));
  };
  visit(topOf(updated), topOf(target));
}

export function withMovedOwner({ location, stats }: Node, { users, groups }: IdMoves): Node {
  const owner = { uid: users.get(stats.uid) ?? stats.uid, gid: groups.get(stats.gid) ?? stats.gid };
  return { location, stats: Object.assign(Object.create(stats) as Node["stats"], owner) };
}

function readIds(root: string, file: string): Ids {
  const path = new Tree(root).resolve(file);
  // In a zone it may be anything, such as a pipe that nobody writes to.
  const lines = unlessMissing(() => lstatSync(path))?.isFile() ? readFileSync(path, "latin1").split("\n") : [];
  const entries = lines.map((line) => line.split(":")).filter(([, , id = ""]) => /^\d+$/.test(id));
  return new Map(entries.map(([name = "", , id]) => [name, Number(id)]));
}
