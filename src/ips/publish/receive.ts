import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { makeFolders, removeTree } from "../../base/files.js";
import type { Operation } from "../../base/log.js";
import { groupBy, uniqueBy } from "../collections.js";
import { type Action, parseAction } from "../formats/action.js";
import type { CatalogPackage } from "../formats/catalog.js";
import { fitsBound, parseDependency, pullsIn } from "../formats/dependency.js";
import { compareListed, formatFmri, manifestPath, type PackageId, parsePackageId, stemOf } from "../formats/fmri.js";
import { attributeValues, formatManifest, parseManifest } from "../formats/manifest.js";
import { newestOfEach, requirePackages } from "../formats/pattern.js";
import type { Rule } from "../mogrify/rule.js";
import type { StoredAt } from "../payload/content.js";
import { copyStored } from "../payload/store.js";
import { type Member, writeArchive } from "../repository/archive.js";
import { newSettings, SETTINGS_FILE } from "../repository/repository.js";
import { Fetcher } from "../transport/fetcher.js";
import type { Source } from "../transport/source.js";
import { type Destination, fetchPayloads, republish } from "./publication.js";
import { applyTransforms } from "./transform.js";

export const MATCHES = ["all-timestamps", "all-versions", "latest"] as const;

export interface ReceiveOptions extends Operation {
  /** Where downloads are kept, so that an interrupted copy can resume. */
  readonly cache: string;
  readonly transforms?: readonly Rule[];
  /** Is given what `print` rules say, once for each package. */
  readonly onPrint?: (line: string) => void;
}

interface Received {
  readonly id: CatalogPackage;
  readonly text: string;
  readonly actions: readonly Action[];
}

/** The packages that patterns mean and, if `recursive`, the newest versions of all that they depend on. */
export function chooseToReceive(
  offered: readonly CatalogPackage[],
  patterns: readonly string[],
  { match = "all-timestamps", recursive = false }: { match?: (typeof MATCHES)[number]; recursive?: boolean } = {},
): CatalogPackage[] {
  const keys = {
    "all-timestamps": formatFmri,
    "all-versions": (id: CatalogPackage) => `${stemOf(id)}@${id.version.short}`,
    latest: stemOf,
  };
  const chosen = new Set(newestOfEach(requirePackages(offered, patterns, "of the source"), keys[match]));
  const byName = groupBy(offered, ({ name }) => name);
  for (const { entry } of recursive ? chosen : []) {
    const dependencies = entry.dependency
      .map(parseAction)
      .filter(({ type }) => type === "depend")
      .map(parseDependency);
    for (const dependency of dependencies.filter((one) => pullsIn(one) || one.type === "incorporate")) {
      for (const target of dependency.targets) {
        const fitting = byName.get(target.name)?.filter(({ version }) => fitsBound(dependency, target, version));
        for (const id of newestOfEach(fitting ?? [])) chosen.add(id);
      }
    }
  }
  return [...chosen].sort(compareListed);
}

/** Copies packages out of one source. Every payload is checked, and stays byte for byte what it was. */
export class Receiver {
  readonly #fetcher: Fetcher;
  readonly #transformed = new Set<string>();

  constructor(
    source: Source,
    private readonly options: ReceiveOptions,
  ) {
    this.#fetcher = new Fetcher({ ...options, sources: () => Promise.resolve([source]) });
  }

  async toRepository(packages: readonly CatalogPackage[], destination: Destination): Promise<void> {
    const publishers = new Set<string>();
    try {
      for (const [done, id] of packages.entries()) {
        this.options.log?.progress((100 * done) / packages.length, `Copying ${id.name}`);
        const received = await this.read(id);
        // A transform may have changed the publisher.
        const renamed = nameIn(received);
        await republish({ ...received, id: renamed }, await this.#payloads(received), destination);
        publishers.add(renamed.publisher);
      }
    } finally {
      for (const publisher of publishers) await destination.upkeep("refresh", publisher);
    }
  }

  async toArchive(packages: readonly CatalogPackage[], file: string): Promise<void> {
    const members: Member[] = [];
    for (const id of packages) {
      const received = await this.read(id);
      const top = `publisher/${id.publisher}`;
      members.push({ name: `${top}/pkg/${manifestPath(id)}`, content: Buffer.from(received.text) });
      for (const [name, content] of await this.#payloads(received))
        members.push({ name: `${top}/file/${name.slice(0, 2)}/${name}`, content });
    }
    members.push({ name: SETTINGS_FILE, content: Buffer.from(newSettings(packages[0]?.publisher ?? "")) });
    const distinct = uniqueBy(members, ({ name }) => name);
    writeArchive(file, distinct);
  }

  /** Each package gets a folder with its `manifest` and its payloads by hash, which `pkgsend publish -d` takes. */
  async toFolders(packages: readonly CatalogPackage[], root: string, keepCompressed: boolean): Promise<void> {
    for (const id of packages) {
      const received = await this.read(id);
      const folder = join(root, manifestPath(id));
      removeTree(folder);
      makeFolders(folder);
      const payloads = await this.#payloads(received, keepCompressed ? undefined : folder);
      for (const [name, stored] of keepCompressed ? payloads : []) copyStored(stored, join(folder, name));
      writeFileSync(join(folder, "manifest"), received.text);
    }
  }

  /** Transforms may rename a package. */
  async nameAtDestination(id: CatalogPackage): Promise<PackageId> {
    return this.options.transforms?.length ? nameIn(await this.read(id)) : id;
  }

  async read(id: CatalogPackage): Promise<Received> {
    const { transforms = [] } = this.options;
    const text = String(await this.#fetcher.manifest(id));
    const actions = parseManifest(text, formatFmri(id));
    if (transforms.length === 0) return { id, text, actions };
    const fmri = formatFmri(id);
    const { actions: changed, printed } = applyTransforms(actions, transforms, fmri);
    for (const line of this.#transformed.has(fmri) ? [] : printed) this.options.onPrint?.(line);
    this.#transformed.add(fmri);
    return { id, text: formatManifest(changed), actions: changed };
  }

  #payloads({ id, actions }: Received, unpackInto?: string): Promise<Map<string, StoredAt>> {
    return fetchPayloads(this.#fetcher, id.publisher, actions, unpackInto);
  }
}

function nameIn({ id, actions }: Received): PackageId {
  return parsePackageId(attributeValues(actions, "pkg.fmri")[0] ?? formatFmri(id), id.publisher);
}
