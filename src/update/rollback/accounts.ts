// A rollback brings back the accounts that updates removed. By then another account may have been given the same id.
import { GharialError } from "../../base/errors.js";
import { nodeAt } from "../../be/files.js";
import { freeId, type IdMoves, type Ids, readIds } from "../merge/ids.js";

const USERS = "/etc/passwd";
const GROUPS = "/etc/group";

/**
 * For each earlier tree, how its ids change as its files come back. `earlier` has the newest first. Today's accounts own
 * today's data, so they keep their ids.
 */
export function planReturningIds(today: string, earlier: readonly string[]): Map<string, IdMoves> {
  const users = planFile(USERS, today, earlier);
  const groups = planFile(GROUPS, today, earlier);
  return new Map(earlier.map((root) => [root, { users: users.get(root) ?? [], groups: groups.get(root) ?? [] }]));
}

/** Where the data goes back too, both accounts own data, and neither can take another id. */
export function refuseSharedIds(today: string, older: string, draft: string): void {
  for (const file of [USERS, GROUPS]) {
    const present = readIds(today, file);
    const former = readIds(older, file);
    for (const [name, id] of readIds(draft, file)) {
      const [other] = [...present].find(([one, oneId]) => oneId === id && former.get(one) !== id) ?? [];
      if (other === undefined || present.has(name)) continue;
      const change = file === USERS ? "usermod --uid" : "groupmod --gid";
      throw new GharialError(
        "id-taken",
        `${name} cannot come back with its data, since ${other} now has its id, ${id}`,
        {
          place: { file },
          hint: `Roll back without --with-data, or first give ${other} another id: ${change} ID ${other}`,
        },
      );
    }
  }
}

function planFile(file: string, today: string, earlier: readonly string[]): Map<string, [number, number][]> {
  const final = new Map(readIds(today, file));
  const used = new Set([today, ...earlier].flatMap((root) => [...readIds(root, file).values()]));
  const moves = new Map<string, [number, number][]>();
  let then: Ids = new Map(final);
  for (const root of earlier) {
    // An update's history has the file only if the update changed it.
    if (nodeAt(root, file)) then = readIds(root, file);
    moves.set(root, assignIds(then, final, used));
  }
  return moves;
}

/** Adds the accounts that only `then` has to `final`, and returns the ids that change. */
function assignIds(then: Ids, final: Map<string, number>, used: Set<number>): [number, number][] {
  const taken = new Set(final.values());
  // Names that shared an id go on sharing it.
  const wanted = new Map<number, number>();
  for (const [name, id] of then) {
    const present = final.get(name);
    if (present !== undefined && wanted.get(id) !== id) wanted.set(id, present);
  }
  for (const [name, id] of then) {
    if (final.has(name)) continue;
    const given = wanted.get(id) ?? (taken.has(id) ? freeId(id, used) : id);
    wanted.set(id, given);
    used.add(given);
    final.set(name, given);
  }
  return [...wanted].filter(([from, to]) => from !== to);
}
