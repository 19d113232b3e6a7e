import * as z from "zod/mini";
import { InputError } from "../../base/errors.js";
import { isJsonObject, parseJson } from "../../base/json.js";
import { checkPublisherName } from "./fmri.js";

export const P5I_TYPE = "application/vnd.pkg5.info";

/** What a p5i file says of a publisher. */
export interface PublisherInfo {
  readonly name: string;
  readonly alias?: string | undefined;
  /** To install. */
  readonly packages: readonly string[];
  /** `origins`, `mirrors`, `description` and the like. */
  readonly repository?: Readonly<Record<string, unknown>> | undefined;
}

export interface P5i {
  readonly publishers: readonly PublisherInfo[];
  /** To install, from any publisher. */
  readonly packages: readonly string[];
}

export function parseP5i(text: string, file: string): P5i {
  const refuse = (reason: string): never => {
    throw new InputError("bad-p5i", `this is not a p5i file: ${reason}`, { place: { file } });
  };
  const document = parseJson(text, z.unknown(), () => refuse("it is not JSON"));
  if (!isJsonObject(document) || document.version !== 1) return refuse("only version 1 is understood");
  const { publishers = [] } = document;
  if (!Array.isArray(publishers)) return refuse("its publishers are not a list");
  const listIn = (holder: Record<string, unknown>, key: string): string[] => {
    const list = holder[key] ?? [];
    const strings = stringsIn(list);
    return Array.isArray(list) && strings.length === list.length
      ? strings
      : refuse(`"${key}" is not a list of strings`);
  };
  return {
    packages: listIn(document, "packages"),
    publishers: publishers.map((publisher: unknown) => {
      if (!isJsonObject(publisher) || typeof publisher.name !== "string") return refuse("a publisher has no name");
      const { name, alias, repositories = [] } = publisher;
      if (!Array.isArray(repositories)) return refuse(`the repositories of ${name} are not a list`);
      const repository = repositories.find(isJsonObject);
      for (const key of ["origins", "mirrors"]) listIn(repository ?? {}, key);
      return {
        name: checkPublisherName(name),
        alias: typeof alias === "string" ? alias : undefined,
        packages: listIn(publisher, "packages"),
        repository,
      };
    }),
  };
}

export function formatP5i(publishers: readonly PublisherInfo[]): string {
  const entries = publishers.map(({ name, alias, packages, repository }) => ({
    alias: alias ?? null,
    name,
    packages,
    repositories: repository ? [repository] : [],
  }));
  return `${JSON.stringify({ packages: [], publishers: entries, version: 1 }, undefined, 2)}\n`;
}

export function stringsIn(list: unknown): string[] {
  return Array.isArray(list) ? list.filter((item) => typeof item === "string") : [];
}
