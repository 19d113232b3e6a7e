import type { Place } from "../../../base/errors.js";
import type { SourceNode } from "../../source.js";
import { childrenOf, type Element, requiredAttribute } from "../element.js";
import { SMF_MECHANICS } from "../grammar.js";
import { nodeOf, type Reading, type Value } from "./reading.js";

export interface Property {
  readonly place: Place;
  readonly text: string;
}

/** A property group that knows which of its properties nobody has asked for. */
export class PropertyGroup {
  readonly name: string;
  readonly type: string | undefined;
  readonly place: Place;
  readonly unread: Map<string, Element>;

  constructor(element: Element) {
    this.name = requiredAttribute(element, "name");
    this.type = element.attributes.type;
    this.place = element.place;
    this.unread = new Map(
      childrenOf(element, "propval", "property").map((one) => [requiredAttribute(one, "name"), one]),
    );
  }

  /** The values of a property, but for empty ones. */
  take(name: string): Property[] {
    const property = this.unread.get(name);
    this.unread.delete(name);
    const holders = property ? [property, ...property.children.flatMap(({ children }) => children)] : [];
    return holders.flatMap(({ place, attributes }) => {
      const text = attributes.value?.trim();
      return text ? { place, text } : [];
    });
  }

  text(name: string): string | undefined {
    return this.take(name)[0]?.text;
  }

  node(name: string, convert: (text: string) => Value | undefined = (text) => text): SourceNode | undefined {
    const [property] = this.take(name);
    const value = property && convert(property.text);
    return property && value !== undefined ? nodeOf(property, value) : undefined;
  }

  /** A list may also be written as one value, with spaces between its items. */
  words(name: string): Property[] {
    return this.take(name).flatMap(({ place, text }) => text.split(/[\s,]+/).map((word) => ({ place, text: word })));
  }
}

export interface Service {
  readonly name: string;
  readonly place: Place;
  /** Those of the service, and then those of its instances. */
  readonly groups: readonly PropertyGroup[];
  readonly instances: readonly {
    readonly name: string;
    readonly enabled: boolean | undefined;
    readonly place: Place;
  }[];
  readonly mechanics: readonly Element[];
}

export function servicesOf(bundle: Element): Service[] {
  return childrenOf(bundle, "service", "service_bundle").flatMap((service) => {
    if (service.name === "service_bundle") return servicesOf(service);
    const instances = childrenOf(service, "instance", "create_default_instance");
    const parts = (...names: string[]): Element[] =>
      [service, ...instances].flatMap((one) => childrenOf(one, ...names));
    return {
      name: requiredAttribute(service, "name").replace(/^(svc:)?\/+/, ""),
      place: service.place,
      groups: parts("property_group").map((group) => new PropertyGroup(group)),
      instances: instances.map(({ attributes: { name = "default", enabled }, place }) => {
        return { name, enabled: enabled === undefined ? undefined : enabled === "true", place };
      }),
      mechanics: parts(...SMF_MECHANICS),
    };
  });
}

export function reportUnread({ name: service, groups, mechanics }: Service, reading: Reading): void {
  for (const group of groups) {
    for (const [name, at] of group.unread)
      reading.leaveUnused(at, `the property ${group.name}/${name} of the SMF service ${service}`);
  }
  for (const element of mechanics) reading.leaveUnused(element, `the ${element.name} of the SMF service ${service}`);
}
