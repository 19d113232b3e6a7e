import { writeFileAtomic } from "../../base/files.js";
import { decodeText, readBounded } from "../../base/text.js";
import { Tree } from "../../base/tree.js";
import { type P5i, parseP5i, stringsIn } from "../../ips/formats/p5i.js";
import { fullTagName } from "../../ips/formats/tags.js";
import { avoid, setProperties, setPublishers, unavoid } from "../../ips/image/administer.js";
import type { PropertyEdit } from "../../ips/image/config.js";
import { createImage } from "../../ips/image/create.js";
import { metadataOf, Image as PackageImage } from "../../ips/image/image.js";
import type { KnownOptions } from "../../ips/image/known.js";
import type { PublisherEdit } from "../../ips/image/publishers.js";
import { LIMITS } from "../../ips/limits.js";
import { PARENT_FILE } from "../../ips/linked/parent.js";
import type { Request } from "../../ips/plan/plan.js";
import { certificateHash, readCertificatesFile } from "../../ips/signing/certificates.js";
import { PkgClient } from "../../ips/transport/http-source.js";
import { localPath } from "../../ips/transport/location.js";
import type { ManifestDocument } from "../../manifest/document.js";
import type { IpsSoftware, P5iSoftware, Publisher } from "../../manifest/schema/software.js";

export type Entry = IpsSoftware | P5iSoftware;

/** An entry of `software`, with its p5i files read and its paths made absolute. */
export interface Recipe {
  readonly entry: Entry;
  readonly publishers: readonly PublisherEdit[];
  /** PEM text, by hash. */
  readonly anchors: Readonly<Record<string, string>>;
  readonly actions: IpsSoftware["actions"];
  /** What the image is to know of its parent, as the text of that record. */
  readonly parent?: string | undefined;
}

export async function readRecipe(entry: Entry, document: ManifestDocument, options: KnownOptions): Promise<Recipe> {
  const sslKey = entry.sslKey && document.hostPath(entry.sslKey);
  const sslCert = entry.sslCert && document.hostPath(entry.sslCert);
  const withKeys = (edit: PublisherEdit): PublisherEdit => ({ ...edit, sslKey, sslCert });
  const certificates = (entry.trustAnchors ?? []).flatMap((path) => readCertificatesFile(document.hostPath(path)));
  const anchors = Object.fromEntries(certificates.map((one) => [certificateHash(one), one.toString()]));
  if (entry.type === "ips") {
    const { origin, install, reject } = entry;
    const first: PublisherEdit[] =
      origin === undefined ? [] : [{ discover: locate(origin, document), position: "first" }];
    const publishers = [...entry.publishers.map((publisher) => toEdit(publisher, document)), ...first].map(withKeys);
    return { entry, anchors, publishers, actions: [{ action: "install", names: install, reject }, ...entry.actions] };
  }
  const files = await Promise.all(entry.origins.map((origin) => readP5i(locate(origin, document), options)));
  const described = files.flatMap((file) => file.publishers);
  const publishers = described.map(({ name, alias, repository }) => ({
    name,
    alias,
    addOrigins: stringsIn(repository?.origins),
    addMirrors: stringsIn(repository?.mirrors),
  }));
  const own = described.flatMap(({ name, packages }) =>
    packages.map((one) => (/^(pkg:|\/)/.test(one) ? one : `//${name}/${one}`)),
  );
  const names = [...own, ...files.flatMap((file) => file.packages)];
  return { entry, anchors, publishers: publishers.map(withKeys), actions: [{ action: "install", names, reject: [] }] };
}

/** Makes or opens the image at `root`, and has `change` carry out each request. */
export async function followRecipe(
  { entry, anchors, publishers, actions, parent }: Recipe,
  root: string,
  change: (image: PackageImage, request: Request) => Promise<unknown>,
  options: KnownOptions,
): Promise<PackageImage> {
  const tags = <T>(kind: "variant" | "facet", values: Record<string, T>): Record<string, T> =>
    Object.fromEntries(Object.entries(values).map(([name, value]) => [fullTagName(kind, name), value]));
  const variants = tags("variant", entry.variants);
  const facets = tags("facet", entry.facets);
  const properties = Object.entries(entry.properties).map(
    ([name, value]): PropertyEdit => ({ kind: "set", name, values: [String(value)] }),
  );

  const isNew = entry.image === "create" || (entry.image === undefined && metadataOf(root) === undefined);
  const type = entry.partial ? "partial" : "full";
  const image = isNew
    ? await createImage(root, { ...options, type, zone: entry.zone, force: true, variants, facets })
    : PackageImage.open(root);
  if (parent !== undefined && isNew) writeFileAtomic(image.path(PARENT_FILE), parent);
  setProperties(image, properties);
  for (const [hash, pem] of Object.entries(anchors)) {
    new Tree(root).write(`${image.property("trust-anchor-directory")}/${hash}.pem`, pem);
  }
  await setPublishers(image, publishers, options);
  await change(image, { kind: "change-variant", variants });
  await change(image, { kind: "change-facet", facets });
  for (const { action, names: patterns, reject } of actions.filter(({ names }) => names.length > 0)) {
    if (action === "avoid") await avoid(image, patterns);
    else if (action === "unavoid") unavoid(image, patterns);
    else await change(image, { kind: action, patterns, reject });
  }
  return image;
}

export function toEdit({ name, origins, mirrors }: Publisher, document: ManifestDocument): PublisherEdit {
  const addOrigins = origins.map((location) => locate(location, document));
  const addMirrors = mirrors.map((location) => locate(location, document));
  return { name, discover: name === undefined ? addOrigins[0] : undefined, addOrigins, addMirrors };
}

function locate(location: string, document: ManifestDocument): string {
  return /^(file|https?):/i.test(location) ? location : document.hostPath(location);
}

/** A publisher without an origin of its own is at the depot that the file came from. */
async function readP5i(location: string, options: KnownOptions): Promise<P5i> {
  const path = localPath(location);
  if (path !== undefined) return parseP5i(decodeText(readBounded(path, LIMITS.document)).text, path);
  const client = new PkgClient(location, { ...options, proxy: options.defaultProxy });
  const bytes = await client.bytes(location, LIMITS.document);
  const file = parseP5i(decodeText(bytes).text, location);
  const publishers = file.publishers.map((publisher) => {
    const depot = location.replace(new RegExp(`(/${publisher.name})?/p5i/0/.*`), "/");
    const hasOrigin = depot === location || stringsIn(publisher.repository?.origins).length > 0;
    return hasOrigin ? publisher : { ...publisher, repository: { ...publisher.repository, origins: [depot] } };
  });
  return { ...file, publishers };
}
