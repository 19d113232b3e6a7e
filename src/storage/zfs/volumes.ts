import { GharialError } from "../../base/errors.js";
import { MiB } from "../../base/size.js";
import type { Volumes } from "../pool.js";
import { checkProperties, FORMAT, optionsFor, VOLUME_TAG } from "./properties.js";
import type { Session } from "./session.js";

/** What `max` leaves for the volume's own metadata, and for the pool to work in. */
const SHARE_OF_FREE = 0.9;

export function volumesOf(current: () => Session): Volumes {
  const tags = async (): Promise<Map<string, string>> => {
    const session = current();
    const listing = await session.ask("zfs", [
      "list",
      "-Hr",
      "-t",
      "volume",
      "-o",
      `name,${VOLUME_TAG}`,
      session.importedAs,
    ]);
    return new Map([...listing.matchAll(/^[^/]*\/(.*)\t(.*)$/gm)].map(([, name = "", tag = ""]) => [name, tag]));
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
