// A clone depends on its origin, and promoting it turns that around. These changes take several commands, so each
// notes on the dataset that it has begun, and can be run again to finish.
import { GharialError } from "../../base/errors.js";
import { splitFields } from "../../base/parse.js";
import { snapshotParts, splitSnapshotName } from "../pool.js";
import type { Catalog, Family, Row } from "./catalog.js";
import { PENDING, parseTag, SNAPSHOT_TAG } from "./properties.js";
import type { Session } from "./session.js";

const ROLLBACK = "rollback@";
/** It is followed by the label of the base, another `@`, and the label of the new snapshot. */
const RECEIVE = "receive@";

export async function recover(session: Session): Promise<void> {
  for (const { name, pending } of (await session.catalog()).families.values()) {
    if (pending === "absent") await destroyFamily(session, name);
    else if (pending === "promotion") await promoteFamily(session, name);
    else if (pending?.startsWith(ROLLBACK)) await rollBackFamily(session, name, pending.slice(ROLLBACK.length));
    else if (pending?.startsWith(RECEIVE)) await undoReceive(session, name, pending);
  }
}

/** Afterwards it depends on no other dataset, and has the older snapshots of those that it came from. */
export async function promoteFamily(session: Session, name: string): Promise<void> {
  const family = await familyNamed(session, name);
  const catalog = await session.catalog();
  if (!family.pending && family.members.every(({ origin }) => origin === undefined)) return;
  await noted(session, family, "promotion", async () => {
    for (const member of family.members) {
      for (let left = generations(catalog, member.name); left > 0; left--) await promote(session, member.name);
    }
  });
}

/** The snapshots that were taken of it go too, unless they have clones. Those that a promotion brought it go back. */
export async function destroyFamily(session: Session, name: string): Promise<void> {
  const family = await familyNamed(session, name);
  await session.host.release?.(session.full(name));
  const before = await session.catalog();
  const snapshots = family.members.flatMap((member) => before.snapshotsOf(member.name));
  await refuseHeld(session, snapshots);
  const isAlone = snapshots.every((snapshot) => before.clonesOf(snapshot.name).length === 0);
  if (family.pending !== "absent" && (!isAlone || snapshots.length > 0 || family.members.length > 1)) {
    await session.set(name, { [PENDING]: "absent" });
  }

  if (!isAlone) {
    const unneeded = before.snapshotsOf(name).filter((snapshot) => isOwn(snapshot, family));
    for (const snapshot of unneeded.filter((one) => clonesOfAll(before, family, one).length === 0)) {
      await session.change("destroy", "-r", session.full(snapshot.name));
    }
    for (const member of family.members) {
      const catalog = await session.catalog();
      const heir = catalog
        .snapshotsOf(member.name)
        .flatMap((snapshot) => catalog.clonesOf(snapshot.name).reverse())
        .at(-1);
      if (heir) await promote(session, heir.name);
    }
  }
  await session.change("destroy", "-r", session.full(name));
}

/** One that somebody else has cloned or holds stops being ours at once, and ZFS destroys it when they let go. */
export async function destroySnapshot(session: Session, name: string): Promise<void> {
  const catalog = await session.catalog();
  const family = catalog.get(name);
  const parts = family.members.flatMap(
    (member) => catalog.rows.get(member.name + name.slice(family.name.length)) ?? [],
  );
  const isNeeded = parts.some((part) => part.isHeld || catalog.clonesOf(part.name).length > 0);
  await session.change("destroy", isNeeded ? "-dr" : "-r", session.full(name));
  if (isNeeded && (await session.catalog()).rows.has(name))
    await session.change("inherit", SNAPSHOT_TAG, session.full(name));
}

/** ZFS keeps no snapshot that is later than the one it returns to, so we refuse where there is one. */
export async function rollBack(session: Session, snapshot: string): Promise<void> {
  const catalog = await session.catalog();
  const family = catalog.get(snapshot);
  const { label } = snapshotParts(snapshot);
  const later = family.members.flatMap(({ name }) => {
    const txg = catalog.rows.get(`${name}@${label}`)?.txg ?? 0;
    return catalog.snapshotsOf(name).filter((other) => other.txg > txg);
  });
  if (later.length > 0) {
    const labels = [...new Set(later.map((row) => `@${labelOf(row)}`))].join(", ");
    throw new GharialError("later-snapshots", `ZFS cannot go back to ${snapshot} past later snapshots: ${labels}`, {
      hint: "Destroy those and their clones first, or make a new boot environment of the snapshot with `beadm create -e`.",
    });
  }
  await rollBackFamily(session, family.name, label);
}

/** Returns a dataset to `base`, and lets `receive` add the snapshot `label` to its members. If that fails, none has it. */
export async function receiveWhole(
  session: Session,
  base: string,
  label: string,
  receive: () => Promise<void>,
): Promise<void> {
  const { dataset, label: baseLabel } = snapshotParts(base);
  const note = `${RECEIVE}${baseLabel}@${label}`;
  // `zfs receive -F` would do this too, but would also destroy a child's later snapshots.
  await rollBack(session, base);
  await session.set(dataset, { [PENDING]: note });
  try {
    await receive();
  } catch (error) {
    await undoReceive(session, dataset, note);
    throw error;
  }
  await session.change("inherit", PENDING, session.full(dataset));
}

/** The snapshots that `promoteFamily` would move to this dataset. */
export function snapshotsOfAncestors(catalog: Catalog, name: string): Row[] {
  const older = snapshotsUpToOrigin(catalog, name);
  return older[0] ? [...older, ...snapshotsOfAncestors(catalog, snapshotParts(older[0].name).dataset)] : [];
}

/** The snapshots that one promotion moves to a clone: its origin, and the older ones of the same dataset. */
function snapshotsUpToOrigin(catalog: Catalog, clone: string): Row[] {
  const originName = catalog.rows.get(clone)?.origin;
  const origin = originName === undefined ? undefined : catalog.rows.get(originName);
  return origin ? catalog.snapshotsOf(snapshotParts(origin.name).dataset).filter(({ txg }) => txg <= origin.txg) : [];
}

async function undoReceive(session: Session, name: string, note: string): Promise<void> {
  const [, base, label] = splitFields(note, "@", 3, `the note on ${name}`);
  // The top is received first, so no member has the snapshot unless the top does.
  const snapshot = `${name}@${label}`;
  if ((await session.catalog()).rows.has(snapshot)) await session.change("destroy", "-r", session.full(snapshot));
  await rollBackFamily(session, name, base);
}

async function rollBackFamily(session: Session, name: string, label: string): Promise<void> {
  const { rows } = await session.catalog();
  const family = await familyNamed(session, name);
  await session.host.release?.(session.full(name));
  await noted(session, family, ROLLBACK + label, async () => {
    for (const member of family.members.toReversed()) {
      const snapshot = `${member.name}@${label}`;
      if (rows.has(snapshot)) await session.change("rollback", session.full(snapshot));
      else await session.change("destroy", session.full(member.name));
    }
  });
}

/** Two snapshots of one dataset cannot share a name, so one that would collide first gets a number. */
async function promote(session: Session, clone: string): Promise<void> {
  const catalog = await session.catalog();
  const used = new Set([...catalog.rows.keys()].map((name) => splitSnapshotName(name)[1]));
  for (const snapshot of snapshotsUpToOrigin(catalog, clone)) {
    if (!catalog.rows.has(`${clone}@${labelOf(snapshot)}`)) continue;
    const { dataset: source } = snapshotParts(snapshot.name);
    let number = 1;
    while (used.has(`${labelOf(snapshot)}-${number}`)) number++;
    const top = catalog.familyOf(source)?.name ?? source;
    const from = catalog.rows.has(`${top}@${labelOf(snapshot)}`) ? `${top}@${labelOf(snapshot)}` : snapshot.name;
    await session.change("rename", "-r", session.full(from), session.full(`${from}-${number}`));
  }
  await session.change("promote", session.full(clone));
}

/** How many clones lie between a dataset and one that has no origin. Each promotion takes away one. */
function generations(catalog: Catalog, name: string): number {
  const origin = catalog.rows.get(name)?.origin;
  return origin === undefined ? 0 : 1 + generations(catalog, splitSnapshotName(origin)[0]);
}

/** A hold would stop the destruction only when it is half done. */
async function refuseHeld(session: Session, snapshots: readonly Row[]): Promise<void> {
  const held = snapshots.find(({ isHeld }) => isHeld);
  if (!held) return;
  const cause = (await session.ask("zfs", ["holds", "-H", session.full(held.name)])).trim();
  throw new GharialError("busy", `the snapshot ${held.name} is held`, { cause, hint: "`zfs release` lifts a hold." });
}

async function noted(session: Session, family: Family, change: string, work: () => Promise<void>): Promise<void> {
  const needsNote = family.members.length > 1;
  if (needsNote && family.pending !== change) await session.set(family.name, { [PENDING]: change });
  await work();
  if (needsNote || family.pending) await session.change("inherit", PENDING, session.full(family.name));
}

function labelOf(snapshot: Row): string {
  return snapshotParts(snapshot.name).label;
}

function isOwn(snapshot: Row, { tag }: Family): boolean {
  return parseTag(snapshot.tagText)?.key === tag.key;
}

function clonesOfAll(catalog: Catalog, { members }: Family, snapshot: Row): Row[] {
  return members.flatMap(({ name }) => catalog.clonesOf(`${name}@${labelOf(snapshot)}`));
}

async function familyNamed(session: Session, name: string): Promise<Family> {
  const catalog = await session.catalog();
  return catalog.families.get(name) ?? catalog.get(name);
}
