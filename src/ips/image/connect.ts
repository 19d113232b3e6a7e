import type { Operation } from "../../base/log.js";
import { type ConnectionOptions, openSource, type Source } from "../transport/source.js";
import type { ImageConfig, Location, Publisher } from "./config.js";

type Credentials = Partial<Pick<Publisher, "sslKey" | "sslCert" | "uuid">>;

/** Opens an origin or a mirror with the image's and the publisher's settings. */
export function connect(
  { properties }: ImageConfig,
  { sslKey, sslCert, uuid }: Credentials,
  { uri, proxy }: Location,
  { log, signal }: Operation,
): Promise<Source> {
  const options: ConnectionOptions = {
    log,
    signal,
    proxy,
    sslKey,
    sslCert,
    caPath: properties["ca-path"]?.toString(),
    uuid: properties["send-uuid"] === "False" ? undefined : uuid,
  };
  return openSource(uri, options);
}

export function inUse(locations: readonly Location[]): Location[] {
  return locations.filter(({ disabled }) => !disabled);
}
