import { statSync } from "node:fs";
import { resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { InputError } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import type { PackageId } from "../formats/fmri.js";
import type { Digest } from "../formats/hashes.js";
import type { PublisherInfo } from "../formats/p5i.js";
import type { StoredAt } from "../payload/content.js";
import type { Query } from "../search/query.js";
import type { SearchHit } from "../search/search.js";
import { FileSource } from "./file-source.js";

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

export async function openSource(location: string, options: ConnectionOptions = {}): Promise<Source> {
  const uri = normalizeUri(location);
  const path = localPath(uri);
  if (path === undefined) return new (await import("./http-source.js")).HttpSource(uri, options);
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return new FileSource(uri, path);
  return new (await import("./archive-source.js")).ArchiveSource(uri, path);
}

/** A path or a URL as a URL that ends in a slash, so that two spellings of one place are equal. */
export function normalizeUri(location: string): string {
  const hasScheme = /^[a-z][a-z0-9+.-]*:\//i.test(location);
  if (location === "" || (hasScheme && !(/^(file|https?):/i.test(location) && URL.canParse(location)))) {
    throw new InputError("bad-uri", `"${location}" is neither a path nor a file, http or https URL`);
  }
  const url = hasScheme ? new URL(location) : pathToFileURL(resolve(location));
  if (url.protocol === "file:" && url.host !== "") {
    throw new InputError("bad-uri", `"${location}" names a host`, { hint: "A file URL starts with three slashes." });
  }
  return url.href.replace(/\/*$/, "/");
}

/** The path that a location stands for, unless it is on a server. */
export function localPath(location: string): string | undefined {
  const uri = normalizeUri(location);
  return uri.startsWith("file:") ? resolve(fileURLToPath(uri)) : undefined;
}
