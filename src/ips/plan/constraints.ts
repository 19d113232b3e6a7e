import { ensure, own } from "../collections.js";
import type { CatalogPackage } from "../formats/catalog.js";
import { briefFmri, type Fmri } from "../formats/fmri.js";
import { attributeValues, hasFlag } from "../formats/manifest.js";
import { Version } from "../formats/version.js";
import { whyOutOfSync } from "../linked/sync.js";
import { eligibleVersions, type MatchedRequest, type PlanContext } from "./request.js";

/** The rules that bar a version outright, whatever else is chosen. */
export class Constraints {
  /** Incorporations that this request must not move. */
  readonly #held: ReadonlySet<string>;
  /** What those allow, by the name of the package that they constrain. */
  readonly #bounds = new Map<string, { by: CatalogPackage; bound: Version }[]>();
  /** Packages that may go back, because an incorporation that was asked for takes them there. */
  readonly #downgradable = new Set<string>();

  constructor(
    private readonly request: MatchedRequest,
    private readonly context: PlanContext,
  ) {
    const { image, known, reader } = context;
    const diverged = image.packages.filter(
      (id) => !request.removed.has(id.name) && this.#whyOutOfSync(id) !== undefined,
    );
    const held = request.others === "stay" && diverged.length === 0 ? this.#heldIncorporations() : [];
    // What depends on a package that must follow its parent back may have to go back with it.
    const followsBack = diverged.some(
      ({ name, version }) => !context.parent?.packages.get(name)?.version.isAtLeast(version),
    );
    for (const { name } of followsBack ? image.packages : diverged) this.#downgradable.add(name);
    this.#held = new Set(held.map(({ name }) => name));
    for (const by of held) {
      for (const { name, version: bound } of reader.ofType(by, "incorporate")) {
        if (bound) ensure(this.#bounds, name, () => []).push({ by, bound });
      }
    }
    const updated = request.others === "newest" ? image.packages.filter((id) => known.mayHaveSuccessor(id)) : [];
    for (const { name } of updated) this.#allowDowngrades(eligibleVersions(name, context).slice(0, 1));
    for (const { versions } of request.named.values()) this.#allowDowngrades(versions);
  }

  mayGoBack(name: string): boolean {
    return this.#downgradable.has(name);
  }

  /** Completes "NAME@VERSION ...". */
  whyBarred(id: CatalogPackage): string | undefined {
    const { image, reader } = this.context;
    const { name, version } = id;
    const installed = image.state.packages.get(name);
    const removal = this.request.removed.get(name);
    const outright = removal ?? this.#whyOutOfSync(id);
    if (outright !== undefined || id === installed) return outright;

    const isNamed = this.request.named.has(name);
    if (installed && !version.isAtLeast(installed.version) && !isNamed && !this.mayGoBack(name)) {
      return `is older than the installed ${installed.version.short}`;
    }
    if (this.#held.has(name)) return "would move an installed incorporation, which happens only if it is named too";
    const frozen = own(image.config.frozen, name)?.version;
    if (frozen !== undefined && !version.isWithin(Version.parse(frozen)))
      return `is ruled out by a freeze at ${frozen}`;
    const limit = this.#bounds.get(name)?.find(({ bound }) => !version.isWithin(bound));
    if (limit) return `is ruled out by the installed ${briefFmri(limit.by)}, which allows only ${limit.bound.display}`;
    const variant = reader.unsupportedVariant(id);
    if (variant !== undefined) return `was not built for this image's ${variant}`;
    if (!installed && !isNamed && hasFlag(reader.attributes(id), "pkg.depend.explicit-install")) {
      return "is installed only if it is named";
    }
    const origin = reader.ofType(id, "origin").find((target) => this.#isInstalledBelow(target));
    return origin && `can follow only ${briefFmri(origin)} or later, so update to that first`;
  }

  #whyOutOfSync(id: CatalogPackage): string | undefined {
    const { parent, reader } = this.context;
    return parent && whyOutOfSync(id, parent, reader);
  }

  #isInstalledBelow({ name, version }: Fmri): boolean {
    const installed = this.context.image.state.packages.get(name);
    return installed !== undefined && version !== undefined && !installed.version.isAtLeast(version);
  }

  /** An incorporation is free to move if it is named, or if others depend on its version and it has no install hold. */
  #heldIncorporations(): CatalogPackage[] {
    const { image, reader } = this.context;
    const { named, removed } = this.request;
    const staying = image.packages.filter(({ name }) => !removed.has(name));
    const incorporations = staying.filter((id) => reader.ofType(id, "incorporate").length > 0);
    if (incorporations.length === 0) return [];
    const targets = staying.flatMap((id) => reader.of(id)).flatMap((dependency) => dependency.targets);
    const versioned = new Set(targets.filter(({ version }) => version).map(({ name }) => name));
    const holdOf = (id: CatalogPackage): string | undefined =>
      attributeValues(reader.attributes(id), "pkg.depend.install-hold")[0];
    const released = staying.filter(({ name }) => named.has(name)).flatMap((id) => holdOf(id) ?? []);
    return incorporations.filter((id) => {
      const hold = holdOf(id);
      const isHeld = hold !== undefined && !released.some((prefix) => `${hold}.`.startsWith(`${prefix}.`));
      return !named.has(id.name) && (isHeld || !versioned.has(id.name));
    });
  }

  #allowDowngrades(incorporations: readonly CatalogPackage[]): void {
    const { image, reader } = this.context;
    for (const { name, version: bound } of incorporations.flatMap((id) => reader.ofType(id, "incorporate"))) {
      const version = image.state.packages.get(name)?.version;
      if (!bound || !version?.isAtLeast(bound) || version.isWithin(bound) || this.mayGoBack(name)) continue;
      this.#downgradable.add(name);
      this.#allowDowngrades(eligibleVersions(name, this.context).filter((id) => id.version.isWithin(bound)));
    }
  }
}
