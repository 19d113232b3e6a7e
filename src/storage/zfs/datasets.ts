// Makes datasets and volumes. A dataset that takes several commands stays out of the listing until it is whole.
import { randomUUID } from "node:crypto";
import { dirname } from "node:path";
import { GharialError } from "../../base/errors.js";
import { hasAtLeast, matchAllGroups, required } from "../../base/parse.js";
import { MiB } from "../../base/size.js";
import { unmountedKindOf } from "../layout.js";
import { type CloneOptions, type Facts, type Properties, snapshotParts, type Volumes } from "../pool.js";
import type { Family } from "./catalog.js";
import { type Session, taken } from "./session.js";
import { destroyFamily } from "./lineage.js";
import { checkProperties, FORMAT, isHandedOn, optionsFor, PENDING, tagProperties, VOLUME_TAG } from "./properties.js";

/** How to make one file system of a family again elsewhere. */
export interface Recipe {
  /** What follows the family's name: nothing, or `/var/db`. */
  readonly suffix: string;
  readonly properties: Properties;
}

export interface NewDataset {
  readonly name: string;
  readonly facts?: Facts;
  readonly properties?: Properties;
  readonly mountpoint?: string;
  /** One command makes it, so it needs no hiding. */
  readonly isAtomic: boolean;
}

/** `make` is given the properties of the top. If it fails, nothing is left. */
export async function buildWhole(
  session: Session,
  { name, facts = {}, properties, mountpoint, isAtomic }: NewDataset,
  make: (top: Properties) => Promise<void>,
): Promise<void> {
  checkProperties(properties);
  const catalog = await session.catalog();
  const earlier = catalog.families.get(name);
  if (earlier?.pending === "absent") await destroyFamily(session, name);
  else if (catalog.rows.has(name)) throw taken(name);
  const parent = dirname(name);
  if (parent !== "." && !catalog.rows.has(parent)) {
    await session.change("create", "-p", "-o", "canmount=off", session.full(parent));
  }

  const tag = { key: randomUUID(), created: Date.now(), facts, mountpoint };
  const place = mountpoint ?? unmountedKindOf(facts) ?? "/";
  // Nothing mounts by itself, so a system that imports the pool for a look keeps its own folders.
  const top = { ...properties, mountpoint: place, canmount: "noauto", ...tagProperties(tag) };
  if (isAtomic) return make(top);
  try {
    await make({ ...top, [PENDING]: "absent" });
    await session.change("inherit", PENDING, session.full(name));
  } catch (error) {
    session.forget();
    if ((await session.catalog()).families.get(name)?.tag.key === tag.key) await destroyFamily(session, name);
    throw error;
  }
}

/** Folders between the top and the child become datasets that are never mounted. */
export async function createChild(session: Session, family: Family, path: string, given: Properties): Promise<void> {
  const { rows } = await session.catalogAround(family.name);
  const components = path.split("/").map((part) => part.replace(/[^\w.:-]/g, "_"));
  const names = components.map((_, index) => [family.name, ...components.slice(0, index + 1)].join("/"));
  const name = required(names.pop(), "the name of the child");
  if (rows.has(name)) throw taken(name);
  for (const between of names.filter((other) => !rows.has(other))) {
    await session.change("create", "-o", "canmount=off", session.full(between));
  }
  const { mountpoint: top } = family.tag;
  const place: Properties =
    components.join("/") === path ? {} : { mountpoint: top === undefined ? `/${path}` : `${top}/${path}` };
  await session.change("create", ...optionsFor({ ...given, ...place, canmount: "noauto" }), session.full(name));
}

export async function clone(session: Session, snapshot: string, name: string, options: CloneOptions): Promise<void> {
  const { dataset, label } = snapshotParts(snapshot);
  const recipes = await recipesOf(session, snapshot, options.depth);
  await buildWhole(session, { ...options, name, isAtomic: recipes.length === 1 }, async (top) => {
    for (const { suffix, properties } of recipes) {
      const settings = optionsFor(suffix === "" ? { ...properties, ...top } : properties);
      const origin = `${dataset}${suffix}@${label}`;
      await session.change("clone", ...settings, session.full(origin), session.full(name + suffix));
    }
  });
}

/** For each member that the snapshot covers, down to `depth` levels of children. Parents come first. */
export async function recipesOf(session: Session, snapshot: string, depth: number = Infinity): Promise<Recipe[]> {
  const catalog = await session.catalogAround(snapshot);
  const family = catalog.get(snapshot);
  const { label } = snapshotParts(snapshot);
  const paths = new Map(catalog.parts(family).map(({ row, path }) => [row.name, path]));
  const levelOf = (name: string): number =>
    name === family.name ? 0 : levelOf(dirname(name)) + (paths.has(name) ? 1 : 0);
  const isWanted = (name: string): boolean =>
    name === family.name || (paths.has(name) ? levelOf(name) <= depth : levelOf(name) < depth);
  const members = family.members.filter(({ name }) => catalog.rows.has(`${name}@${label}`) && isWanted(name));

  const names = members.map(({ name }) => session.full(name));
  const args = ["get", "-Hp", "-s", "local,received", "-o", "name,property,value", "all", ...names];
  const lines = (await session.ask("zfs", args)).split("\n");
  const settings = lines.map((line) => line.split("\t")).filter((fields) => hasAtLeast(fields, 2));
  return members.map(({ name, canmount }) => {
    const own = settings.filter(([owner]) => owner === session.full(name));
    const properties = new Map(own.map(([, property, ...value]) => [property, value.join("\t")]));
    const path = paths.get(name);
    // ZFS shows a mount point with the pool's alternate root before it.
    const place = properties.has("mountpoint") && path !== undefined ? `/${path}` : properties.get("mountpoint");
    return {
      suffix: name.slice(family.name.length),
      properties: {
        ...Object.fromEntries([...properties].filter(([property]) => isHandedOn(property) && property !== "volsize")),
        ...(place !== undefined && { mountpoint: place }),
        ...(canmount !== "-" && { canmount: canmount === "off" ? "off" : "noauto" }),
      },
    };
  });
}

/** What `max` leaves for the volume's own metadata, and for the pool to work in. */
const SHARE_OF_FREE = 0.9;

export function volumesOf(current: () => Session): Volumes {
  const tags = async (): Promise<Map<string, string>> => {
    const session = current();
    const args = ["list", "-Hr", "-t", "volume", "-o", `name,${VOLUME_TAG}`, session.importedAs];
    const listing = await session.ask("zfs", args);
    return new Map(matchAllGroups(listing, /^[^/]*\/(.*)\t(.*)$/gm, 2).map(([name, tag]) => [name, tag]));
  };
  return {
    list: async () => [...(await tags()).keys()],

    async create(name, size, properties) {
      checkProperties(properties);
      const session = current();
      const free = async (): Promise<number> =>
        Number(await session.ask("zfs", ["list", "-Hpo", "available", session.importedAs]));
      const bytes = size === "max" ? Math.floor(((await free()) * SHARE_OF_FREE) / MiB) * MiB : size;
      const settings = optionsFor({ ...properties, [VOLUME_TAG]: String(FORMAT) });
      await session.change("create", "-V", String(bytes), ...settings, session.full(name));
    },

    async destroy(name) {
      if ((await tags()).get(name) === "-") {
        throw new GharialError("foreign-dataset", `the volume ${name} was not made by Gharial, and so stays`);
      }
      await current().change("destroy", "-r", current().full(name));
    },
  };
}
