import type { Operation } from "../../base/log.js";
import { type ConnectionOptions, openSource, type Source } from "../transport/source.js";
import type { ImageConfig, Location, Publisher } from "./config.js";

type Credentials = Partial<Pick<Publisher, "sslKey" | "sslCert" | "uuid">>;

export interface Reach extends Operation {
  /** For origins and mirrors that have no proxy of their own. It is not stored, so it may hold a password. */
  readonly defaultProxy?: string | undefined;
}

/** Opens an origin or a mirror with the image's and the publisher's settings. */
export function connect(
  { properties }: ImageConfig,
  { sslKey, sslCert, uuid }: Credentials,
  { uri, proxy, reachedAt }: Location,
  { log, signal, defaultProxy }: Reach,
): Promise<Source> {
  const options: ConnectionOptions = {
    log,
    signal,
    proxy: proxy ?? defaultProxy,
    sslKey,
    sslCert,
    caPath: properties["ca-path"]?.toString(),
    uuid: properties["send-uuid"] === "False" ? undefined : uuid,
  };
  return openSource(reachedAt ?? uri, options);
}

export function inUse(locations: readonly Location[]): Location[] {
  return locations.filter(({ disabled }) => !disabled);
}
