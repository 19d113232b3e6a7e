// The update and the running system may each have given out the same user or group id. The running system's accounts
// own its data, so they keep their ids, and the update's new accounts move. The update's files also follow an
// account that the running system has given another id.
import { AccountTable } from "../../base/accounts.js";
import { readRawText } from "../../be/files.js";

/** Pairs of the update's id and the one that takes its place. */
export interface IdMoves {
  readonly users: readonly (readonly [number, number])[];
  readonly groups: readonly (readonly [number, number])[];
}

export const NO_MOVES: IdMoves = { users: [], groups: [] };

/** By the account's name. */
export type Ids = ReadonlyMap<string, number>;

const FIRST_HUMAN = 1000;

export function planIdMoves(roots: Readonly<Record<"base" | "running" | "update", string>>): IdMoves {
  const plan = (file: string): [number, number][] => [
    ...planMoves(readIds(roots.base, file), readIds(roots.running, file), readIds(roots.update, file)),
  ];
  return { users: plan("/etc/passwd"), groups: plan("/etc/group") };
}

export function planMoves(base: Ids, running: Ids, update: Ids): Map<number, number> {
  const inBase = new Set(base.values());
  const inRunning = new Set(running.values());
  const used = new Set([...inBase, ...inRunning, ...update.values()]);
  const moves = new Map<number, number>();
  const stillUsed = new Set([...base].filter(([name, id]) => running.get(name) === id).map(([, id]) => id));
  for (const [name, id] of update) {
    const present = running.get(name);
    if (base.get(name) === id && present !== undefined && !stillUsed.has(id)) moves.set(id, present);
    // A second name for an id that was there before is meant to share it.
    if (base.has(name) || inBase.has(id) || moves.has(id)) continue;
    const wanted = present ?? (inRunning.has(id) ? freeId(id, used) : id);
    used.add(wanted);
    if (wanted !== id) moves.set(id, wanted);
  }
  return moves;
}

export function movedId(moves: IdMoves["users"], id: number): number {
  return moves.find(([from]) => from === id)?.[1] ?? id;
}

const ACL_HEADER = 4;
const ACL_ENTRY = 8;
const ACL_USER = 2;
const ACL_GROUP = 8;

/** For the extended attribute that holds an ACL. Each entry is a tag, permissions and an id, in the order of both. */
export function withMovedAclIds(acl: Buffer, { users, groups }: IdMoves): Buffer {
  const entries: Buffer[] = [];
  for (let at = ACL_HEADER; at + ACL_ENTRY <= acl.length; at += ACL_ENTRY) {
    const entry = Buffer.from(acl.subarray(at, at + ACL_ENTRY));
    const tag = entry.readUInt16LE(0);
    const moves = tag === ACL_USER ? users : tag === ACL_GROUP ? groups : [];
    entry.writeUInt32LE(movedId(moves, entry.readUInt32LE(4)), 4);
    entries.push(entry);
  }
  entries.sort((a, b) => a.readUInt16LE(0) - b.readUInt16LE(0) || a.readUInt32LE(4) - b.readUInt32LE(4));
  return Buffer.concat([acl.subarray(0, ACL_HEADER), ...entries]);
}

/** A system account stays one. */
export function freeId(like: number, used: ReadonlySet<number>): number {
  const step = like < FIRST_HUMAN ? -1 : 1;
  let id = like < FIRST_HUMAN ? FIRST_HUMAN - 1 : like;
  while (used.has(id)) id += step;
  return id;
}

export function readIds(root: string, file: string): Ids {
  return new Map(new AccountTable(readRawText(root, file)).accounts().map(({ name, id }) => [name, id]));
}
