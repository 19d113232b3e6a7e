import { GharialError, hasCode } from "../../base/errors.js";
import { required } from "../../base/parse.js";
import {
  ATTRS,
  type CatalogAttrs,
  type CatalogEntries,
  type CatalogEntry,
  type CatalogPackage,
  joinParts,
  PARTS,
  readAttrs,
  toPackages,
} from "../formats/catalog.js";
import type { PublisherInfo } from "../formats/p5i.js";
import type { Source } from "./source.js";

export interface FetchedCatalog {
  /** Empty for a publisher that has published nothing yet. */
  readonly attrsText: string;
  readonly entries: CatalogEntries;
}

/** The text of `catalog.attrs`, or an empty one for a publisher that is there but has no packages. */
export async function fetchAttrsText(source: Source, publisher: string): Promise<string> {
  try {
    return await source.catalogFile(publisher, ATTRS);
  } catch (error) {
    if (!hasCode(error, "not-found", "refused")) throw error;
    const names = (await source.publishers())?.map(({ name }) => name);
    if (!names) throw error;
    if (!names.includes(publisher)) throw unknownPublisher(source, publisher, names);
    if (hasCode(error, "not-found")) return "";
    throw error;
  }
}

/** Fetches and checks a whole catalog. One that changes meanwhile is fetched again. */
export async function fetchCatalog(source: Source, publisher: string): Promise<FetchedCatalog> {
  for (let attrsText = await fetchAttrsText(source, publisher); ; ) {
    if (attrsText === "") return { attrsText, entries: new Map<string, CatalogEntry[]>() };
    try {
      return { attrsText, entries: await fetchParts(source, publisher, readAttrs(attrsText)) };
    } catch (error) {
      const latest = hasCode(error, "bad-catalog") ? await fetchAttrsText(source, publisher) : attrsText;
      if (latest === attrsText) throw error;
      attrsText = latest;
    }
  }
}

/** The packages of some publishers of a source, or of all. */
export async function fetchPackages(source: Source, publishers: readonly string[] = []): Promise<CatalogPackage[]> {
  const packages: CatalogPackage[][] = [];
  for (const { name } of await choosePublishers(source, publishers)) {
    packages.push(toPackages(name, (await fetchCatalog(source, name)).entries));
  }
  return packages.flat();
}

/** Those of a source's publishers that are named. No name, or `all`, means every one. */
export async function choosePublishers(source: Source, names: readonly string[] = []): Promise<PublisherInfo[]> {
  const offered = await source.publishers();
  const wantsAll = names.length === 0 || names.includes("all");
  if (offered && wantsAll) return offered;
  if (wantsAll) {
    throw new GharialError("unknown-publisher", `${source.uri} does not say who its publishers are`, {
      hint: "Name the publisher.",
    });
  }
  return names.map((name) => {
    const info = offered ? offered.find((candidate) => candidate.name === name) : { name, packages: [] };
    if (info) return info;
    throw unknownPublisher(source, name, offered?.map((candidate) => candidate.name) ?? []);
  });
}

async function fetchParts(source: Source, publisher: string, attrs: CatalogAttrs): Promise<CatalogEntries> {
  const texts = new Map<string, string>();
  for (const part of PARTS) if (attrs.parts[part]) texts.set(part, await source.catalogFile(publisher, part));
  return joinParts(publisher, attrs, (part) => required(texts.get(part), part));
}

function unknownPublisher(source: Source, name: string, offered: readonly string[]): GharialError {
  return new GharialError("unknown-publisher", `${source.uri} has no publisher "${name}"`, {
    hint: offered.length > 0 ? `It has: ${offered.join(", ")}.` : undefined,
  });
}
