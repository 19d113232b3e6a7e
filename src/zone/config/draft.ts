import { isDeepStrictEqual } from "node:util";
import { formatInfo, formatItem, formatResource, formatSetting } from "./format.js";
import type { Item, Properties, Resource, Value, ZoneConfig } from "./model.js";
import {
  checkResource,
  GLOBAL_SCOPE,
  invalid,
  propertyType,
  readValue,
  RESOURCE_TYPES,
  resourceType,
  type ScopeType,
} from "./schema.js";
import type { Argument } from "./syntax.js";
import { checkZoneName } from "./values.js";

type Template = Omit<ZoneConfig, "name">;

export const BLANK: Template = { properties: {}, resources: [] };

/** What `add anet` starts with. */
const AUTOMATIC_LINK: Resource = { type: "anet", properties: { linkname: "net0", "lower-link": "auto" } };

const OMNIOS_BRANDS = ["ipkg", "lipkg", "sparse", "pkgsrc", "lx", "bhyve", "kvm"];

/** What `create -t` starts from, by the names that the templates have on Solaris and illumos. */
export const TEMPLATES: ReadonlyMap<string, Template> = new Map([
  ...["default", "blank", "SUNWdefault", "SUNWblank", "SYSblank"].map((name): [string, Template] => [name, BLANK]),
  ["SYSdefault", { properties: { "ip-type": "exclusive" }, resources: [AUTOMATIC_LINK] }],
  ...OMNIOS_BRANDS.map((brand): [string, Template] => [
    brand,
    { properties: { brand, "ip-type": "exclusive" }, resources: [] },
  ]),
]);

const MOST_ITEMS = 256;

/** A configuration that is being edited, and the resource that is open in it. A change that fails changes nothing. */
export class Draft {
  #open: { resource: Resource; readonly replaces?: Resource } | undefined;

  constructor(public config: ZoneConfig) {}

  /** The type of the open resource. */
  get scope(): string | undefined {
    return this.#open?.resource.type;
  }

  set(name: string, given: Argument["value"]): void {
    if (name === "zonename" && !this.#open && typeof given === "string") {
      checkZoneName(given);
      this.config = { ...this.config, name: given };
      return;
    }
    const type = propertyType(this.#type, name);
    // Solaris exports a property of the zone that is not set as an empty one.
    this.#put(name, given === "" && !this.#open ? undefined : readValue(name, type, given));
  }

  clear(name: string): void {
    if (name === "zonename" || name === "zonepath") throw invalid(`${name} cannot be cleared`);
    propertyType(this.#type, name);
    this.#put(name, undefined);
  }

  addItems(name: string, given: Argument["value"]): void {
    const [present, added] = this.#items(name, given);
    if (present.length + added.length > MOST_ITEMS) throw invalid(`${name} has at most ${MOST_ITEMS} values`);
    this.#put(name, [...present, ...added]);
  }

  removeItems(name: string, given: Argument["value"], tolerant: boolean): void {
    const [present, removed] = this.#items(name, given);
    const absent = removed.find((item) => !includes(present, item));
    if (absent !== undefined && !tolerant) throw invalid(`${name} has no value ${formatItem(absent)}`);
    this.#put(
      name,
      present.filter((item) => !includes(removed, item)),
    );
  }

  add(type: string): void {
    resourceType(type);
    this.#open = { resource: type === AUTOMATIC_LINK.type ? AUTOMATIC_LINK : { type, properties: {} } };
  }

  select(type: string, criteria: readonly Argument[]): void {
    const [resource, ...others] = this.matching(type, criteria);
    if (!resource) throw invalid(`the zone has no such ${type} resource`);
    if (others.length > 0) throw invalid(`${others.length + 1} ${type} resources match`, "Name more properties.");
    this.#open = { resource, replaces: resource };
  }

  remove(doomed: readonly Resource[]): void {
    this.config = { ...this.config, resources: this.config.resources.filter((other) => !doomed.includes(other)) };
  }

  matching(type: string, criteria: readonly Argument[]): Resource[] {
    const scope = resourceType(type);
    const wanted = criteria.map(({ name, value }): [string, Value] => {
      if (name === undefined) throw invalid("a resource is chosen by PROPERTY=VALUE");
      return [name, readValue(name, propertyType(scope, name), value)];
    });
    return this.config.resources.filter(
      (resource) =>
        resource.type === type && wanted.every(([name, value]) => isDeepStrictEqual(resource.properties[name], value)),
    );
  }

  end(): void {
    if (!this.#open) return;
    const { resource, replaces } = this.#open;
    const { resources } = this.config;
    checkResource(
      resource,
      resources.filter((other) => other !== replaces),
    );
    const changed = replaces
      ? resources.map((other) => (other === replaces ? resource : other))
      : [...resources, resource];
    this.config = { ...this.config, resources: changed };
    this.#open = undefined;
  }

  cancel(): void {
    this.#open = undefined;
  }

  info(subject: string | undefined, criteria: readonly Argument[]): string[] {
    if (this.#open) return formatResource(this.#open.resource);
    if (subject === undefined) return formatInfo(this.config);
    if (Object.hasOwn(RESOURCE_TYPES, subject)) return this.matching(subject, criteria).flatMap(formatResource);
    if (subject !== "zonename") propertyType(GLOBAL_SCOPE, subject);
    return formatSetting(this.config, subject);
  }

  get #type(): ScopeType {
    return this.#open ? resourceType(this.#open.resource.type) : GLOBAL_SCOPE;
  }

  #items(name: string, given: Argument["value"]): [present: Item[], given: Item[]] {
    const type = propertyType(this.#type, name);
    if ("read" in type) throw invalid(`${name} is no list`, "Use set or clear.");
    return [[this.#open?.resource.properties[name] ?? []].flat(), [readValue(name, type, given)].flat()];
  }

  #put(name: string, value: Value | undefined): void {
    const changed = (properties: Properties): Properties => {
      const { [name]: _old, ...others } = properties;
      return value === undefined || (typeof value !== "string" && value.length === 0)
        ? others
        : { ...others, [name]: value };
    };
    if (this.#open)
      this.#open.resource = { ...this.#open.resource, properties: changed(this.#open.resource.properties) };
    else this.config = { ...this.config, properties: changed(this.config.properties) };
  }
}

function includes(items: readonly Item[], item: Item): boolean {
  return items.some((other) => isDeepStrictEqual(other, item));
}
