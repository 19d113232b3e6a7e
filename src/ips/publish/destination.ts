import type { Logger } from "../../base/log.js";
import type { Fmri, PackageId } from "../formats/fmri.js";
import type { StoredAt } from "../payload/content.js";
import type { Measure, PayloadFacts } from "../payload/store.js";
import { Repository } from "../repository/repository.js";
import { type ConnectionOptions, localPath, normalizeUri } from "../transport/source.js";
import { LocalDestination } from "./local.js";

/** Both are on unless turned off. */
export interface Listing {
  readonly catalog?: boolean;
  readonly index?: boolean;
}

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

export async function openDestination(location: string, options: ConnectionOptions = {}): Promise<Destination> {
  const path = localPath(location);
  if (path !== undefined) return new LocalDestination(Repository.open(path), options);
  return new (await import("./remote.js")).RemoteDestination(normalizeUri(location), options);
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
