import { join } from "node:path";
import { GharialError } from "../../base/errors.js";
import { mapConcurrently, uniqueBy } from "../collections.js";
import type { Action } from "../formats/action.js";
import { formatFmri, type PackageId } from "../formats/fmri.js";
import { payloadActions, payloadName } from "../formats/hashes.js";
import { formatManifest } from "../formats/manifest.js";
import type { StoredAt } from "../payload/content.js";
import { withStoredForm } from "../payload/store.js";
import { type Fetcher, PARALLEL_REQUESTS } from "../transport/fetcher.js";
import { type Destination, publishWith } from "./destination.js";

/** A manifest whose payloads are published somewhere already. */
export interface PublishedManifest {
  readonly id: PackageId;
  readonly text: string;
  readonly actions: readonly Action[];
}

/** Checks the payloads of some actions. Returns where the compressed form of each lies, by name. */
export function fetchPayloads(
  fetcher: Fetcher,
  publisher: string,
  actions: readonly Action[],
  unpackInto?: string,
): Promise<Map<string, StoredAt>> {
  const requests = uniqueBy(actions.flatMap(payloadActions), payloadName).map((action) => ({
    publisher,
    action,
    into: unpackInto === undefined ? undefined : { path: join(unpackInto, payloadName(action)), mode: 0o644 },
  }));
  return fetcher.unpack(requests);
}

/** Publishes a package with its payloads as they are. The catalog lists it after the next refresh. */
export async function republish(
  { id, text, actions }: PublishedManifest,
  payloads: ReadonlyMap<string, StoredAt>,
  destination: Destination,
): Promise<void> {
  const publication = await destination.open(id);
  const fill = async (): Promise<string> => {
    const copies = await mapConcurrently(
      [...payloads],
      PARALLEL_REQUESTS,
      async ([name, stored]) => [name, await publication.copy(name, stored)] as const,
    );
    const held = new Map(copies);
    // The destination may have had the same content already, compressed in another way.
    const adjusted = actions.map((action) => {
      const stored = held.get(action.payload ?? "");
      return stored && stored.sha1 !== (action.get("chash") ?? stored.sha1) ? withStoredForm(action, stored) : action;
    });
    if (adjusted.every((action, index) => action === actions[index])) return text;
    if (!actions.some(({ type }) => type === "signature")) return formatManifest(adjusted);
    throw new GharialError(
      "conflict",
      `${formatFmri(id)} is signed over payloads that the destination has compressed differently`,
    );
  };
  await publishWith(publication, fill, { catalog: false });
}
