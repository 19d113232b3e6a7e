// A stream is a line that lists the file systems, and then the output of `zfs send` for each. It is not encrypted,
// so that the pool that receives it can use its own key.
import { InputError } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { readFramed, readHeader, writeFramed, writeHeader } from "../framing.js";
import { type CreateOptions, splitSnapshotName } from "../pool.js";
import { buildWhole, type Recipe, recipesOf } from "./datasets.js";
import { isHandedOn, optionsFor } from "./properties.js";
import type { Session } from "./session.js";

const RECEIVED = "received";

export async function sendTree(session: Session, snapshot: string, fd: number, operation: Operation): Promise<void> {
  const [dataset, label = ""] = splitSnapshotName(snapshot);
  const recipes = await recipesOf(session, snapshot);
  writeHeader(fd, { datasets: recipes });
  for (const { suffix } of recipes) {
    const args = ["send", "--large-block", "--compressed", session.full(`${dataset}${suffix}@${label}`)];
    await writeFramed(session.host.start("zfs", args, "stdout", operation), fd);
  }
}

export async function receiveTree(
  session: Session,
  name: string,
  fd: number,
  { log, signal, ...options }: CreateOptions & Operation,
): Promise<void> {
  await buildWhole(session, { ...options, name, isAtomic: false }, async (top) => {
    for (const { suffix, properties } of readRecipes(fd)) {
      const settings = optionsFor(suffix === "" ? { ...properties, ...top } : properties);
      const args = ["receive", "-u", ...settings, session.full(`${name}${suffix}@${RECEIVED}`)];
      await readFramed(fd, session.host.start("zfs", args, "stdin", { log, signal }), signal).catch(
        (error: unknown) => {
          throw session.explain(error);
        },
      );
    }
    await session.change("destroy", "-r", session.full(`${name}@${RECEIVED}`));
  });
}

function readRecipes(fd: number): Recipe[] {
  const { datasets } = readHeader(fd);
  const isSound = (recipe: Partial<Recipe> | null, index: number): boolean =>
    typeof recipe?.suffix === "string" &&
    (index === 0 ? recipe.suffix === "" : /^(\/[\w.: -]+)+$/.test(recipe.suffix)) &&
    recipe.properties instanceof Object &&
    Object.keys(recipe.properties).every((name) => isHandedOn(name) || ["mountpoint", "canmount"].includes(name)) &&
    recipe.properties.canmount !== "on";
  if (Array.isArray(datasets) && datasets.length > 0 && datasets.every(isSound)) return datasets as Recipe[];
  throw new InputError("bad-stream", "the stream does not list its datasets");
}
