import { describeError } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { uniqueBy } from "../collections.js";
import { formatFmri } from "../formats/fmri.js";
import type { Query } from "../search/query.js";
import { type SearchHit, searchPackages } from "../search/search.js";
import { WordIndex } from "../search/word-index.js";
import type { Source } from "../transport/source.js";
import type { Image } from "./image.js";
import { Known } from "./known.js";
import { incorporatedIn } from "./list.js";

export interface RemoteSearchOptions extends Operation {
  /** Repositories to ask in place of the image's publishers. */
  readonly repositories?: readonly string[];
  /** Keeps versions that are older than the installed ones, or that an incorporation rules out. */
  readonly allVersions?: boolean;
}

export interface RemoteResults {
  readonly hits: SearchHit[];
  /** Why some publishers gave no answer. */
  readonly failures: string[];
}

export function searchInstalled(image: Image, query: Query): SearchHit[] {
  const packages = image.packages.map((id) => ({ id, hash: id.entry.hash, manifest: () => image.manifestText(id) }));
  return [...searchPackages(query, { packages, index: indexOf(image), allows: image.filter.allows })].flat();
}

export async function searchRemote(
  image: Image,
  query: Query,
  options: RemoteSearchOptions = {},
): Promise<RemoteResults> {
  const { repositories = [], allVersions } = options;
  const known = await Known.open(image, { ...options, origins: repositories, onlyOrigins: repositories.length > 0 });
  const results: RemoteResults = { hits: [], failures: [] };
  const ask = (source: Source, publisher: string): Promise<SearchHit[]> =>
    source.search(publisher, query).catch((error: unknown) => {
      options.signal?.throwIfAborted();
      results.failures.push(`cannot search ${publisher}: ${describeError(error)}`);
      return [];
    });
  const answers: SearchHit[][] = [];
  for (const publisher of known.publishers) {
    for (const source of await known.sources(publisher, "manifest")) answers.push(await ask(source, publisher));
  }

  const { allows } = image.filter;
  const isIncorporated = incorporatedIn(image);
  const isCurrent = ({ id }: SearchHit): boolean =>
    isIncorporated(id) && id.version.isAtLeast(image.state.packages.get(id.name)?.version ?? id.version);
  const hits = answers
    .flat()
    .filter((hit) => (!hit.match || allows(hit.match.action)) && (allVersions || isCurrent(hit)));
  const identity = ({ id, match }: SearchHit): string =>
    [formatFmri(id), match?.key, match?.value, match?.action].join();
  return { ...results, hits: uniqueBy(hits, identity) };
}

export function rebuildIndex(image: Image): void {
  using _lock = image.lock();
  const index = indexOf(image);
  index.clear();
  for (const installed of image.packages)
    index.add([{ hash: installed.entry.hash, actions: image.manifest(installed) }]);
}

export function indexOf(image: Image): WordIndex {
  return new WordIndex(image.path("index"));
}
