import { GharialError } from "../../base/errors.js";
import { whyNotJson } from "../json.js";
import { DataValue, type Key } from "./key.js";
import { DataObject } from "./object.js";

/** The data object cache: one ordered tree, through which checkpoints exchange all that they know. */
export class DataCache {
  readonly persistent = new DataObject("persistent");
  readonly volatile = new DataObject("volatile");

  has(key: Key): boolean {
    return this.#find(key) !== undefined;
  }

  get<T>(key: Key<T>): T {
    const entry = this.#find(key);
    if (!entry) throw new GharialError("no-such-data", `the data cache holds no "${key.name}"`);
    return entry.attributes.value as T;
  }

  set<T>(key: Key<T>, value: NoInfer<T>): void {
    const flaw = key.half === "persistent" ? whyNotJson({ [key.name]: value }) : undefined;
    if (flaw !== undefined) {
      throw new GharialError("data-misuse", `a persistent value must be plain data, but ${flaw}`);
    }
    const entry = this.#find(key);
    if (entry) entry.attributes.value = value;
    else this[key.half].insert(new DataValue(key.name, { value }));
  }

  #find(key: Key): DataValue | undefined {
    return this[key.half].firstChild({ name: key.name, type: DataValue });
  }
}
