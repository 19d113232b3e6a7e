// A stream is a line that lists the file systems, and then the output of `zfs send` for each. It is not encrypted,
// so that the pool that receives it can use its own key.
import * as z from "zod/mini";
import type { Operation } from "../../base/log.js";
import { required } from "../../base/parse.js";
import { checkFramed, readFramed, readListing, requireBase, writeFramed, writeHeader } from "../framing.js";
import { type Properties, type ReceiveOptions, type SendOptions, snapshotParts } from "../pool.js";
import { buildWhole, type Recipe, recipesOf } from "./datasets.js";
import { receiveWhole } from "./lineage.js";
import { isHandedOn, optionsFor, SNAPSHOT_TAG } from "./properties.js";
import { type Session, taken } from "./session.js";

/** The name of a received snapshot that is not kept. */
const RECEIVED = "received";

const RECIPE = z.object({ suffix: z.string(), properties: z.record(z.string(), z.string()) });
const LISTING = z.object({
  datasets: z.array(RECIPE).check(z.refine((recipes) => recipes.length > 0 && recipes.every(isSound))),
  /** An increment has the GUID of its base snapshot, which is the same in every pool that has received it. */
  base: z.optional(z.string()),
});

export async function sendTree(
  session: Session,
  snapshot: string,
  fd: number,
  { base, ...operation }: SendOptions,
): Promise<void> {
  const { dataset, label } = snapshotParts(snapshot);
  const recipes = await recipesOf(session, snapshot);
  const inBase = base === undefined ? [] : await recipesOf(session, `${dataset}@${base}`);
  await writeHeader(fd, { datasets: recipes, base: base && (await guidOf(session, `${dataset}@${base}`)) });
  for (const { suffix } of recipes) {
    const source = session.full(dataset + suffix);
    const isIncrement = base !== undefined && inBase.some((recipe) => recipe.suffix === suffix);
    const increment = isIncrement ? ["-i", `${source}@${base}`] : [];
    const args = ["send", "--large-block", "--compressed", ...increment, `${source}@${label}`];
    await writeFramed(session.host.start("zfs", args, "stdout", operation), fd);
  }
}

export async function receiveTree(
  session: Session,
  name: string,
  fd: number,
  { log, signal, keepAs, ...options }: ReceiveOptions,
): Promise<void> {
  const snapshot = `${name}@${keepAs ?? RECEIVED}`;
  await buildWhole(session, { ...options, name, isAtomic: false }, async (top) => {
    const { datasets, base } = await readListing(fd, LISTING);
    requireBase(base, undefined);
    const recipes = withTop(datasets, (properties) => ({ ...properties, ...top }));
    await receiveParts(session, snapshot, recipes, fd, { log, signal });
    if (keepAs === undefined) await session.change("destroy", "-r", session.full(snapshot));
    else await tagReceived(session, snapshot);
  });
}

export async function receiveIncrement(
  session: Session,
  snapshot: string,
  fd: number,
  operation: Operation,
): Promise<void> {
  const { dataset, label } = snapshotParts(snapshot);
  const catalog = await session.catalog();
  const { members } = catalog.get(dataset);
  if (catalog.rows.has(snapshot)) throw taken(snapshot);
  const { datasets, base } = await readListing(fd, LISTING);
  const latest = catalog.snapshotsOf(dataset).at(-1)?.name;
  requireBase(base, { source: latest && (await guidOf(session, latest)) });

  await receiveWhole(session, required(latest, "the base of an increment"), label, async () => {
    // The top keeps the properties that it was given when it was first received.
    const recipes = withTop(datasets, () => ({}));
    await receiveParts(session, snapshot, recipes, fd, operation);
    await tagReceived(session, snapshot);
    const { rows } = await session.catalog();
    const gone = members.filter(({ name }) => rows.has(name) && !rows.has(`${name}@${label}`));
    for (const { name } of gone.toReversed()) await session.change("destroy", "-r", session.full(name));
  });
}

export async function checkStream(fd: number, { signal }: Operation): Promise<void> {
  const { datasets } = await readListing(fd, LISTING);
  for (let part = 0; part < datasets.length; part++) await checkFramed(fd, undefined, signal);
}

async function receiveParts(
  session: Session,
  snapshot: string,
  recipes: readonly Recipe[],
  fd: number,
  operation: Operation,
): Promise<void> {
  const { dataset, label } = snapshotParts(snapshot);
  try {
    for (const { suffix, properties } of recipes) {
      const args = ["receive", "-u", ...optionsFor(properties), session.full(`${dataset}${suffix}@${label}`)];
      await readFramed(fd, session.host.start("zfs", args, "stdin", operation), operation.signal);
    }
  } catch (error) {
    throw session.explain(error);
  } finally {
    session.forget();
  }
}

/** A stream has no properties, so its snapshot arrives without the tag that makes it ours. */
async function tagReceived(session: Session, snapshot: string): Promise<void> {
  const { dataset } = snapshotParts(snapshot);
  const { key } = required((await session.catalog()).families.get(dataset), dataset).tag;
  await session.set(snapshot, { [SNAPSHOT_TAG]: JSON.stringify({ key, created: Date.now(), facts: {} }) });
}

function withTop(recipes: readonly Recipe[], change: (properties: Properties) => Properties): Recipe[] {
  return recipes.map(({ suffix, properties }) => ({
    suffix,
    properties: suffix === "" ? change(properties) : properties,
  }));
}

async function guidOf(session: Session, snapshot: string): Promise<string> {
  return (await session.ask("zfs", ["get", "-Hp", "-o", "value", "guid", session.full(snapshot)])).trim();
}

/** A stream must not lead out of its dataset, set our own properties, or have anything mount by itself. */
function isSound({ suffix, properties }: Recipe, index: number): boolean {
  return (
    (index === 0 ? suffix === "" : /^(\/[\w.: -]+)+$/.test(suffix)) &&
    Object.keys(properties).every((name) => isHandedOn(name) || ["mountpoint", "canmount"].includes(name)) &&
    properties.canmount !== "on"
  );
}
