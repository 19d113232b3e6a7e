import { DataValue } from "./key.js";
import { type DataClass, DataObject, type ManifestPart, misuse } from "./object.js";

/** A part of a manifest that is being imported. */
export interface ManifestElement extends ManifestPart {
  readonly children: readonly ManifestElement[];
  readonly parent: ManifestElement | undefined;
}

/** A class whose objects come from a manifest. */
export interface ManifestClass extends DataClass {
  /** `fromManifest` deals with the element's children, so they are not imported by themselves. */
  readonly ownsChildren?: boolean;
  canHandle(element: ManifestElement): boolean;
  fromManifest(element: ManifestElement): DataObject;
}

const DEFAULT_PRIORITY = 50;

/** The classes that a data cache can load, import and name in a path. */
export class ClassRegistry {
  readonly #byName = new Map<string, DataClass>([DataObject, DataValue].map((Class) => [Class.className, Class]));
  readonly #importers: { Class: ManifestClass; priority: number }[] = [];

  /** On import, classes are asked in the order of their priority, 0 to 100, and then of their registration. */
  register(Class: DataClass | ManifestClass, priority: number = DEFAULT_PRIORITY): this {
    const { className } = Class;
    if (!(priority >= 0 && priority <= 100)) throw misuse(`a class's priority is 0 to 100, not ${priority}`);
    if (!/^[A-Za-z_][\w.]*$/.test(className)) throw misuse(`"${className}" is no name for a class`);
    const known = this.#byName.get(className);
    if (known === Class) return this;
    if (known) throw misuse(`a class is registered as "${className}" already: give each a static className of its own`);
    this.#byName.set(className, Class);
    if ("canHandle" in Class) this.#importers.push({ Class, priority });
    this.#importers.sort((a, b) => a.priority - b.priority);
    return this;
  }

  get names(): string[] {
    return [...this.#byName.keys()];
  }

  find(className: string): DataClass | undefined {
    return this.#byName.get(className);
  }

  importerOf(element: ManifestElement): ManifestClass | undefined {
    return this.#importers.find(({ Class }) => Class.canHandle(element))?.Class;
  }
}
