import type { Operation } from "../../base/log.js";
import type { PackageId } from "../formats/fmri.js";
import type { PublisherInfo } from "../formats/p5i.js";
import type { Digest } from "../formats/payloads.js";
import type { StoredAt } from "../payload/content.js";
import type { Query } from "../search/query.js";
import type { SearchHit } from "../search/search.js";

/** A payload as its action describes it. */
export interface WantedPayload {
  readonly publisher: string;
  readonly name: string;
  readonly storedDigest?: Digest | undefined;
  readonly storedSize?: number | undefined;
}

/**
 * Somewhere to get packages from: a repository, an archive, a depot or a plain web server.
 * What it lacks is an error with the code `not-found`; if it cannot be reached at all, the code is `unreachable`.
 */
export interface Source {
  readonly uri: string;
  readonly isRemote: boolean;
  /** Nothing, if it does not say. */
  publishers(): Promise<PublisherInfo[] | undefined>;
  catalogFile(publisher: string, name: string): Promise<string>;
  manifest(id: PackageId): Promise<Buffer>;
  /** Where the payload lies on this machine: in `cache`, if it had to be downloaded. */
  payload(wanted: WantedPayload, cache: string): Promise<StoredAt>;
  search(publisher: string, query: Query): Promise<SearchHit[]>;
}

export interface ConnectionOptions extends Operation {
  /** Otherwise `http_proxy`, `https_proxy` and `no_proxy` decide. */
  readonly proxy?: string | undefined;
  /** PEM files with which the client proves who it is. */
  readonly sslKey?: string | undefined;
  readonly sslCert?: string | undefined;
  /** A folder of the authorities to trust for HTTPS, in place of the system's. */
  readonly caPath?: string | undefined;
  readonly uuid?: string | undefined;
}
