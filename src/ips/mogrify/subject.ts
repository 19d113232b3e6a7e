import type { Place } from "../../base/errors.js";
import { Action, type ActionType, type AttributeValue, KEY_ATTRIBUTES } from "../formats/action.js";

/** The attributes of the package's `set` actions so far. */
export type PackageAttributes = Map<string, AttributeValue>;

/** What rules match and change: a copy of an action, or the `pkg` action that stands for a whole package. */
export class Subject {
  private constructor(
    readonly type: ActionType | "pkg",
    readonly attributes: Map<string, AttributeValue>,
    public payload: string | undefined,
    readonly packageAttributes: PackageAttributes,
    readonly place: Place,
  ) {}

  static ofAction(action: Action, packageAttributes: PackageAttributes, place: Place): Subject {
    return new Subject(action.type, new Map(action.attributes), action.payload, packageAttributes, place);
  }

  /** Changes to it show in `%{NAME}`. */
  static ofPackage(packageAttributes: PackageAttributes, place: Place): Subject {
    return new Subject("pkg", packageAttributes, undefined, packageAttributes, place);
  }

  get key(): AttributeValue | undefined {
    return this.type === "pkg" ? undefined : this.attributes.get(KEY_ATTRIBUTES[this.type] ?? "");
  }

  get canHavePayload(): boolean {
    return this.type === "file" || this.type === "license" || this.type === "signature";
  }

  values(name: string): readonly string[] {
    return listOf(this.attributes.get(name));
  }

  /** Nothing for the `pkg` action, which is never written. */
  toAction(): Action | undefined {
    return this.type === "pkg" ? undefined : new Action(this.type, this.attributes, this.payload || undefined);
  }

  toString(): string {
    return (this.toAction() ?? new Action("unknown", this.attributes)).toString().replace(/^\w+/, this.type);
  }
}

export function listOf(value: AttributeValue = []): readonly string[] {
  return typeof value === "string" ? [value] : value;
}
