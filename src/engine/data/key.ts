import { DataObject, memberOf } from "./object.js";

export type Half = "persistent" | "volatile";

/** The name and type of one value in the data cache. */
export class Key<T = unknown> {
  /** Only carries the type. */
  declare readonly type?: T;

  private constructor(
    readonly name: string,
    readonly half: Half,
  ) {}

  /** For plain data with no secret in it. It is saved after each checkpoint, and comes back on a resume. */
  static persistent<T>(name: string): Key<T> {
    return new Key(name, "persistent");
  }

  /** For anything else: secrets, open files, mounts. It never leaves the process, and no rollback touches it. */
  static volatile<T>(name: string): Key<T> {
    return new Key(name, "volatile");
  }
}

/** Holds a key's value in the tree. In a path, the value's properties are its attributes. */
export class DataValue extends DataObject<{ value: unknown }> {
  static override readonly className: string = "DataValue";

  override attribute(name: string): unknown {
    return memberOf(this.attributes.value, name) ?? super.attribute(name);
  }
}
