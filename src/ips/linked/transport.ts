import { existsSync } from "node:fs";
import { Tree } from "../../base/tree.js";
import { checkPublisherName } from "../formats/fmri.js";
import type { ImageConfig, Location, Publisher } from "../image/config.js";
import { inUse } from "../image/connect.js";
import type { Image } from "../image/image.js";
import { localPath } from "../transport/source.js";

/**
 * A zone's publishers, as its host reaches them. A zone names files by its own paths, and must not be able to borrow
 * the host's client certificates. A repository that the zone lacks is the host's, from which the zone was installed.
 */
export function reachedFromHost({ root, config }: Image): ImageConfig {
  const tree = new Tree(root);
  const locate = (location: Location): Location => {
    const path = localPath(location.uri);
    const inside = path === undefined ? undefined : tree.resolve(path);
    return { ...location, reachedAt: inside !== undefined && existsSync(inside) ? inside : undefined };
  };
  const publishers = config.publishers.map(
    (publisher): Publisher => ({
      ...publisher,
      name: checkPublisherName(publisher.name),
      origins: publisher.origins.map(locate),
      mirrors: publisher.mirrors.map(locate),
      sslKey: publisher.sslKey && tree.resolve(publisher.sslKey),
      sslCert: publisher.sslCert && tree.resolve(publisher.sslCert),
    }),
  );
  return { ...config, publishers };
}

/** Leaves out the origins whose catalogs the parent has fetched already. */
export function withoutOriginsOf(parent: Image, config: ImageConfig): ImageConfig {
  const publishers = config.publishers.map((publisher) => {
    const ofParent = parent.publisher(publisher.name);
    const shared = ofParent?.enabled ? inUse(ofParent.origins).map(({ uri }) => uri) : [];
    const origins = publisher.origins.filter(({ uri, reachedAt }) => reachedAt !== undefined || !shared.includes(uri));
    return { ...publisher, origins };
  });
  return { ...config, publishers };
}
