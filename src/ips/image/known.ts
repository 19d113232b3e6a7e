import { join } from "node:path";
import { readIfPresent } from "../../base/files.js";
import { ensure, unique, uniqueBy } from "../collections.js";
import { type CatalogPackage, toPackage } from "../formats/catalog.js";
import type { PackageId } from "../formats/fmri.js";
import type { Pattern } from "../formats/pattern.js";
import { payloadName } from "../formats/payloads.js";
import { Version } from "../formats/version.js";
import type { Delivered } from "../plan/claims.js";
import { Fetcher } from "../transport/fetcher.js";
import { choosePublishers, fetchCatalog } from "../transport/remote-catalog.js";
import type { Source } from "../transport/source.js";
import { CachedCatalog, type Catalog, catalogFolderName, catalogInMemory } from "./catalog-cache.js";
import { type ImageConfig, inUse, type Location, type Publisher } from "./config.js";
import type { Image } from "./image.js";
import { connect, type NetworkOptions } from "./publishers.js";

export interface KnownOptions extends NetworkOptions {
  /** Repositories or archives to use this once, beside the image's own. */
  readonly origins?: readonly string[] | undefined;
  /** Leaves the image's own out. */
  readonly onlyOrigins?: boolean;
  /** What the parent of a child image knows. Its publishers come first, whatever the child's own settings. */
  readonly inherited?: Known | undefined;
  /** In place of the image's own, for reaching its publishers. */
  readonly config?: ImageConfig | undefined;
  /** Where downloads are kept: by default `PKG_CACHEDIR`, else in the image. */
  readonly cache?: string | undefined;
}

interface Offer {
  readonly publisher: Publisher | undefined;
  readonly catalogs: Catalog[];
  readonly temporary: Source[];
}

/** What an image's publishers offer, and the way to get it. */
export class Known {
  /** By publisher, in search order. */
  readonly #offers = new Map<string, Offer>();
  readonly #versions = new Map<string, CatalogPackage[]>();
  readonly #sources = new Map<Location, Promise<Source>>();
  #nearbyMirrors: Promise<Location[]> | undefined;
  readonly fetcher: Fetcher;

  private constructor(
    private readonly image: Image,
    private readonly options: KnownOptions,
  ) {
    this.fetcher = new Fetcher({ ...options, cache: this.cache, sources: this.sources.bind(this) });
  }

  static async open(image: Image, options: KnownOptions = {}): Promise<Known> {
    const known = new Known(image, options);
    const { inherited, config = image.config } = options;
    for (const [name, { catalogs }] of inherited ? inherited.#offers : []) {
      known.#offers.set(name, { publisher: undefined, catalogs: [...catalogs], temporary: [] });
    }
    for (const publisher of options.onlyOrigins ? [] : config.publishers.filter(({ enabled }) => enabled)) {
      const folders = inUse(publisher.origins).map(({ uri }) => catalogFolderName(publisher.name, uri));
      const catalogs = folders.flatMap((name) => CachedCatalog.open(join(image.path("catalogs"), name)) ?? []);
      const ofParent = known.#offers.get(publisher.name)?.catalogs ?? [];
      known.#offers.set(publisher.name, { publisher, catalogs: [...ofParent, ...catalogs], temporary: [] });
    }
    for (const uri of options.origins ?? []) await known.#addTemporary(uri);
    return known;
  }

  /** In search order. */
  get publishers(): string[] {
    return [...this.#offers.keys()];
  }

  /** The names that a pattern matches, or all. */
  names(pattern?: Pattern): string[] {
    if (pattern?.isExact) return this.versions(pattern.name).length > 0 ? [pattern.name] : [];
    const catalogs = [...this.#offers.values()].flatMap((offer) => offer.catalogs);
    return unique(catalogs.flatMap((catalog) => catalog.names().filter((name) => pattern?.matchesName(name) ?? true)));
  }

  /** By publisher in search order, and newest first. */
  versions(name: string): readonly CatalogPackage[] {
    return ensure(this.#versions, name, () =>
      [...this.#offers].flatMap(([publisher, { catalogs }]) => {
        const entries = catalogs.flatMap((catalog) => catalog.entries(name));
        const packages = uniqueBy(entries, ({ version }) => version).map((entry) => toPackage(publisher, name, entry));
        return packages.sort((a, b) => b.version.compare(a.version));
      }),
    );
  }

  /** Whether a newer version exists, or one from another publisher. It reads no entries, and so costs next to nothing. */
  mayHaveSuccessor({ publisher, name, version }: PackageId): boolean {
    for (const [offeredBy, { catalogs }] of this.#offers) {
      for (const catalog of catalogs) {
        const newest = catalog.newestVersion(name);
        if (newest === undefined) continue;
        if (offeredBy === publisher ? !version.isAtLeast(Version.parse(newest)) : !this.isSticky(publisher))
          return true;
      }
    }
    return false;
  }

  /** A publisher that is gone or disabled holds on to nothing. */
  isSticky(publisher: string): boolean {
    const { inherited } = this.options;
    if (inherited && inherited.#offers.has(publisher)) return inherited.isSticky(publisher);
    const offer = this.#offers.get(publisher);
    return offer !== undefined && (offer.publisher?.sticky ?? true);
  }

  /** The parent image, if this publisher is inherited from there. */
  parentWith(publisher: string): Image | undefined {
    const { inherited } = this.options;
    return inherited && inherited.#offers.has(publisher) ? inherited.image : undefined;
  }

  get cache(): string {
    return this.options.cache ?? (process.env.PKG_CACHEDIR || this.image.path("cache"));
  }

  /** Sources on this machine come first, then content mirrors, to spare the origins. */
  async sources(name: string, need: "manifest" | "payload"): Promise<Source[]> {
    const ofParent = (await this.options.inherited?.sources(name, need)) ?? [];
    return [...ofParent, ...(await this.#ownSources(name, need))];
  }

  async #ownSources(name: string, need: "manifest" | "payload"): Promise<Source[]> {
    const { publisher, temporary = [] } = this.#offers.get(name) ?? {};
    if (!publisher) return temporary;
    const open = (location: Location, credentials: Partial<Publisher>): Promise<Source> =>
      ensure(this.#sources, location, () => connect(this.image.config, credentials, location, this.options));
    const nearby = need === "payload" ? await (this.#nearbyMirrors ??= this.#discover()) : [];
    const configured = inUse([...(need === "payload" ? publisher.mirrors : []), ...publisher.origins]);
    const opened = [...nearby.map((mirror) => open(mirror, {})), ...configured.map((one) => open(one, publisher))];
    return [...temporary, ...(await Promise.all(opened))].sort((a, b) => Number(a.isRemote) - Number(b.isRemote));
  }

  async #discover(): Promise<Location[]> {
    if (this.image.property("mirror-discovery") !== "True") return [];
    // Few images use mDNS, and its library loads Node's UDP sockets.
    const { discoverMirrors } = await import("../transport/discovery.js");
    return (await discoverMirrors(this.options)).map((uri) => ({ uri }));
  }

  async #addTemporary(uri: string): Promise<void> {
    const source = await connect(this.image.config, {}, { uri }, this.options);
    for (const { name } of await choosePublishers(source)) {
      const offer = ensure(this.#offers, name, () => ({ publisher: undefined, catalogs: [], temporary: [] }));
      offer.catalogs.unshift(catalogInMemory((await fetchCatalog(source, name)).entries));
      offer.temporary.push(source);
    }
  }
}

/** The text of a licence: the image's copy if it has one, else the publisher's. */
export async function readLicence(image: Image, known: Known, { owner, action }: Delivered): Promise<string> {
  const kept = readIfPresent(image.path("payloads", payloadName(action)));
  return kept ?? String(await known.fetcher.read(owner.publisher, action));
}
