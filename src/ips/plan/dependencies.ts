import { GharialError } from "../../base/errors.js";
import { ensure } from "../collections.js";
import { type Action, parseAction } from "../formats/action.js";
import type { CatalogPackage } from "../formats/catalog.js";
import { type Dependency, type DependencyType, parseDependency } from "../formats/dependency.js";
import { briefFmri, type Fmri } from "../formats/fmri.js";
import type { TagFilter } from "../formats/tags.js";

/** Reads the actions in catalog entries as they apply to one image. Most lines recur, and each is parsed once. */
export class DependencyReader {
  readonly #dependencies = new Map<string, Dependency[]>();
  readonly #attributes = new Map<string, Action>();

  constructor(private readonly filter: TagFilter) {}

  of(id: CatalogPackage): Dependency[] {
    return this.#parse(id, (text) => text.startsWith("depend "));
  }

  /** Of an installed package: all but the requirements, which are met already, of packages that are not `changing`. */
  stillOpen(id: CatalogPackage, changing: readonly string[]): Dependency[] {
    const isMet = (text: string): boolean =>
      text.endsWith(" type=require") && !changing.some((name) => text.includes(name));
    return this.#parse(id, (text) => text.startsWith("depend ") && !isMet(text));
  }

  /** The targets of the dependencies of one type. The others are not even parsed. */
  ofType(id: CatalogPackage, type: DependencyType): Fmri[] {
    const likely = this.#parse(id, (text) => text.startsWith("depend ") && text.includes(type));
    return likely.filter((dependency) => dependency.type === type).flatMap(({ targets }) => targets);
  }

  attributes({ entry }: CatalogPackage): Action[] {
    const texts = entry.dependency.filter((text) => text.startsWith("set "));
    return texts.map((text) => ensure(this.#attributes, text, () => parseAction(text))).filter(this.filter.allows);
  }

  unsupportedVariant(id: CatalogPackage): string | undefined {
    return this.filter.unsupportedVariant(this.attributes(id));
  }

  #parse(id: CatalogPackage, isWanted: (text: string) => boolean): Dependency[] {
    const parse = (text: string): Dependency[] => [parseAction(text)].filter(this.filter.allows).map(parseDependency);
    try {
      return id.entry.dependency
        .filter(isWanted)
        .flatMap((text) => ensure(this.#dependencies, text, () => parse(text)));
    } catch (cause) {
      throw new GharialError("bad-manifest", `${briefFmri(id)} has a malformed dependency`, { cause });
    }
  }
}
