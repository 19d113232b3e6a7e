// All of a pool's datasets and snapshots, from one `zfs list`. Names here are without the pool's.
import { relative } from "node:path";
import { GharialError } from "../../base/errors.js";
import { hasAtLeast, splitOnce } from "../../base/parse.js";
import { type Child, type Inventory, splitSnapshotName } from "../pool.js";
import { DATASET_TAG, PENDING, parseTag, SNAPSHOT_TAG, type Tag } from "./properties.js";

export const COLUMNS = [
  ...["name", "creation", "createtxg", "origin", "used", "usedbychildren", "canmount", "mountpoint", "userrefs"],
  ...[PENDING, SNAPSHOT_TAG, DATASET_TAG],
];

/** A file system, volume or snapshot, ours or not. */
export interface Row {
  readonly name: string;
  readonly created: Date;
  /** Orders the snapshots of one dataset. */
  readonly txg: number;
  readonly origin: string | undefined;
  /** Without that of its children. */
  readonly used: number;
  readonly canmount: string;
  readonly mountpoint: string;
  readonly isHeld: boolean;
  readonly pending: string | undefined;
  readonly tagText: string | undefined;
}

/** A dataset with our tag, and all that lies beneath it. */
export interface Family {
  readonly name: string;
  readonly tag: Tag;
  readonly pending: string | undefined;
  /** The top comes first, and parents before their children. */
  readonly members: [Row, ...Row[]];
}

/** One file system of a family, or its snapshot, and where it shows. */
export interface Part {
  readonly row: Row;
  readonly path: string;
}

export class Catalog {
  readonly rows = new Map<string, Row>();
  readonly families = new Map<string, Family>();
  readonly #snapshots = new Map<string, Row[]>();

  constructor(lines: readonly string[]) {
    for (const line of lines.toSorted()) {
      const row = parseRow(line);
      if (row) this.rows.set(row.name, row);
    }
    for (const row of this.rows.values()) {
      const [dataset, label] = splitSnapshotName(row.name);
      if (label !== undefined) {
        const siblings = this.#snapshots.get(dataset) ?? [];
        siblings.push(row);
        this.#snapshots.set(dataset, siblings);
        continue;
      }
      // Children inherit the tag, so only the highest that has it is a dataset of ours.
      const family = this.familyOf(dataset);
      const tag = family ? undefined : parseTag(row.tagText);
      if (tag) this.families.set(dataset, { name: dataset, tag, pending: row.pending, members: [row] });
      else family?.members.push(row);
    }
  }

  familyOf(dataset: string): Family | undefined {
    const at = dataset.lastIndexOf("/");
    return this.families.get(dataset) ?? (at < 0 ? undefined : this.familyOf(dataset.slice(0, at)));
  }

  /** The family of a dataset or snapshot that `list` shows. */
  get(name: string): Family {
    const [dataset, label] = splitSnapshotName(name);
    const family = this.families.get(dataset);
    if (family && isListed(family) && (label === undefined || parseTag(this.rows.get(name)?.tagText))) return family;
    throw new GharialError("no-such-dataset", `there is no dataset or snapshot ${name}`);
  }

  /** Oldest first. */
  snapshotsOf(dataset: string): Row[] {
    return (this.#snapshots.get(dataset) ?? []).toSorted((a, b) => a.txg - b.txg);
  }

  clonesOf(snapshot: string): Row[] {
    return [...this.rows.values()].filter(({ origin }) => origin === snapshot);
  }

  /** The members that hold files or, given a label, those of their snapshots that have it. */
  parts({ name, members }: Family, label?: string): Part[] {
    const top = members[0].mountpoint;
    const parts = members.flatMap((member) => {
      const row = label === undefined ? member : this.rows.get(`${member.name}@${label}`);
      if (member.name === name) return row ? [{ row, path: "" }] : [];
      if (!row || !["on", "noauto"].includes(member.canmount) || !member.mountpoint.startsWith("/")) return [];
      const path = top.startsWith("/") ? relative(top, member.mountpoint) : member.name.slice(name.length + 1);
      return path === "" || /^\.\.(\/|$)/.test(path) ? [] : [{ row, path }];
    });
    return parts.length > 2 ? parts.sort((a, b) => (a.path < b.path ? -1 : 1)) : parts;
  }

  inventory(): Inventory {
    const children = (family: Family, label?: string): Child[] =>
      this.parts(family, label)
        .slice(1)
        .map(({ path, row }) => ({ path, created: row.created }));
    const listed = [...this.families.values()].filter(isListed);
    const snapshots = listed.flatMap((family) =>
      this.snapshotsOf(family.name).flatMap(({ name, tagText }) => {
        const tag = parseTag(tagText);
        if (!tag) return [];
        const parts = children(family, splitSnapshotName(name)[1]);
        return [{ name, dataset: family.name, created: new Date(tag.created), facts: tag.facts, children: parts }];
      }),
    );
    const ours = new Set(snapshots.map(({ name }) => name));
    const datasets = listed.map((family) => {
      const { name, tag, members } = family;
      const origin = members[0].origin;
      return {
        name,
        created: new Date(tag.created),
        facts: tag.facts,
        children: children(family),
        origin: origin !== undefined && ours.has(origin) ? origin : undefined,
        mountpoint: tag.mountpoint,
      };
    });
    const byAge = (a: { created: Date }, b: { created: Date }): number => a.created.getTime() - b.created.getTime();
    return {
      datasets: datasets.sort(byAge),
      snapshots: snapshots.sort(byAge),
      hasLeftovers: [...this.families.values()].some(({ pending }) => pending !== undefined),
    };
  }

  /** By the names that `Pool.space` takes. */
  space(): Map<string, number> {
    const space = new Map<string, number>();
    for (const family of this.families.values()) {
      const labels = this.snapshotsOf(family.name).map(({ name }) => splitSnapshotName(name)[1]);
      for (const label of [undefined, ...labels]) {
        const top = label === undefined ? family.name : `${family.name}@${label}`;
        for (const { row, path } of this.parts(family, label)) space.set(path ? `${top}/${path}` : top, row.used);
      }
    }
    return space;
  }
}

/** One that is half made or half destroyed is not. */
function isListed({ pending }: Family): boolean {
  return pending !== "absent";
}

function parseRow(line: string): Row | undefined {
  const fields = line.split("\t");
  if (fields.length !== COLUMNS.length || !hasAtLeast(fields, 8)) return undefined;
  const [full, creation, txg, origin, used, usedByChildren, canmount, mountpoint] = fields;
  const [pending, snapshotTag, datasetTag] = fields.slice(9).map((field) => (field === "-" ? undefined : field));
  const name = withoutPool(full);
  if (name === undefined) return undefined;
  return {
    name,
    created: new Date(Number(creation) * 1000),
    txg: Number(txg),
    origin: withoutPool(origin),
    used: Number(used) - (Number(usedByChildren) || 0),
    canmount,
    mountpoint,
    isHeld: Number(fields[8]) > 0,
    pending,
    tagText: name.includes("@") ? snapshotTag : datasetTag,
  };
}

function withoutPool(name: string): string | undefined {
  return splitOnce(name, "/")[1];
}
