import { InputError, type Place } from "../../base/errors.js";
import { required } from "../../base/parse.js";

/** An XML element as plain data, with its comments gone and its includes and entities in place. */
export interface Element {
  readonly name: string;
  readonly attributes: Partial<Record<string, string>>;
  readonly children: Element[];
  /** All the text directly inside it. */
  readonly text: string;
  readonly place: Place;
}

/** Our one addition to Caiman's formats. It holds YAML, which is laid over what its parent says. */
export const EXTENSION = "gharial";

export function childrenOf(parent: Element | undefined, ...names: readonly string[]): Element[] {
  return parent?.children.filter(({ name }) => names.includes(name)) ?? [];
}

/** Follows the first child of each name in turn. */
export function childOf(parent: Element | undefined, ...path: readonly string[]): Element | undefined {
  return path.reduce((element, name) => childrenOf(element, name)[0], parent);
}

/** For an attribute that the grammar requires or gives a default, once the document conforms to it. */
export function requiredAttribute({ name: tag, attributes }: Element, name: string): string {
  return required(attributes[name], `the attribute ${name} of <${tag}>`);
}

export function descendantsOf(element: Element): Element[] {
  return element.children.flatMap((child) => [child, ...descendantsOf(child)]);
}

export function mistake({ place }: Pick<Element, "place">, message: string, hint?: string): InputError {
  return new InputError("invalid-xml", message, { place, hint });
}
