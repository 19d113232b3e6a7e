import { join } from "node:path";
import { GharialError } from "../../base/errors.js";
import type { Logger } from "../../base/log.js";
import { mapConcurrently, uniqueBy } from "../collections.js";
import type { Action } from "../formats/action.js";
import { type Fmri, formatFmri, type PackageId } from "../formats/fmri.js";
import { formatManifest } from "../formats/manifest.js";
import { payloadActions, payloadName } from "../formats/payloads.js";
import type { StoredAt } from "../payload/content.js";
import { type Measure, type PayloadFacts, withStoredForm } from "../payload/store.js";
import type { Listing } from "../repository/maintain.js";
import { type Fetcher, PARALLEL_REQUESTS } from "../transport/fetcher.js";

/** A package on its way into a repository. Nobody sees it before `close`. */
export interface Publication {
  readonly id: PackageId;
  /** By this, another process can resume it. */
  readonly transaction: string;
  /** Whether a manifest is best given in many calls of `add`, its name first. A depot gets it in one piece. */
  readonly takesParts?: boolean;
  /** Compresses files into the repository. `log` gets the progress, in place of the destination's. */
  store(files: readonly string[], log?: Logger): Promise<PayloadFacts[]>;
  /** Copies a compressed payload. Returns what the repository has then, which is its own copy if it had one. */
  copy(name: string, stored: StoredAt): Promise<Measure>;
  /** Notes actions whose payloads are stored. */
  add(manifest: string): Promise<void> | void;
  /** `manifest` is the actions that were not added yet. */
  close(manifest: string, listing?: Listing): Promise<void>;
  abandon(): Promise<void> | void;
}

/** A repository to publish to, on this machine or behind a depot. */
export interface Destination {
  readonly log?: Logger | undefined;
  /** A version without a time stamp gets the present. `append` adds signatures to a package that is there. */
  open(fmri: Fmri, mode?: "open" | "append"): Promise<Publication> | Publication;
  resume(transaction: string): Publication;
  /** Lists what was published without the catalog, or with `rebuild` makes the catalog anew. */
  upkeep(task: "refresh" | "rebuild", publisher: string, listing?: Listing): Promise<void>;
}

/** A manifest whose payloads are published somewhere already. */
export interface PublishedManifest {
  readonly id: PackageId;
  readonly text: string;
  readonly actions: readonly Action[];
}

/** Publishes the manifest that `fill` returns. If anything fails, the publication is abandoned. */
export async function publishWith(
  publication: Publication,
  fill: () => Promise<string>,
  listing?: Listing,
): Promise<PackageId> {
  try {
    await publication.close(await fill(), listing);
    return publication.id;
  } catch (error) {
    await Promise.allSettled([publication.abandon()]);
    throw error;
  }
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
      const stored = action.payload === undefined ? undefined : held.get(action.payload);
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
