import { GharialError } from "../../base/errors.js";

/** `(name=value,...)` */
export type Tuple = Readonly<Record<string, string>>;
export type Item = string | Tuple;
export type Value = string | readonly Item[];
export type Properties = Readonly<Record<string, Value>>;

export interface Resource {
  /** `fs`, `net` and so on. */
  readonly type: string;
  readonly properties: Properties;
}

/** A zone as `zonecfg` describes it. Values keep the user's spelling, and what was not set is absent. */
export interface ZoneConfig {
  readonly name: string;
  readonly properties: Properties;
  readonly resources: readonly Resource[];
}

export const GLOBAL_ZONE = "global";
export const OWN_BRAND = "debian";

const DEFAULTS: Readonly<Record<string, string>> = { brand: OWN_BRAND, autoboot: "false", "ip-type": "shared" };

/** A property of the zone itself, or its default. */
export function settingOf(config: ZoneConfig, name: string): string | undefined {
  return textOf(config, name) ?? DEFAULTS[name];
}

export function textOf({ properties }: Pick<Resource, "properties">, name: string): string | undefined {
  const value = properties[name];
  return typeof value === "string" ? value : undefined;
}

/** A property that the schema requires. Only a file that was edited by hand can lack it. */
export function requiredText(owner: Pick<Resource, "properties">, name: string): string {
  const text = textOf(owner, name);
  if (text !== undefined) return text;
  throw new GharialError("bad-config", `the zone's configuration lacks the property ${name}`);
}

export function listOf({ properties }: Resource, name: string): string[] {
  return [properties[name] ?? []].flat().filter((item) => typeof item === "string");
}

export function tuplesOf({ properties }: Resource, name: string): Tuple[] {
  return [properties[name] ?? []].flat().filter((item) => typeof item === "object");
}

export function resourcesOf({ resources }: ZoneConfig, ...types: readonly string[]): Resource[] {
  return resources.filter(({ type }) => types.includes(type));
}

export function attributeOf(config: ZoneConfig, name: string): string | undefined {
  const attribute = resourcesOf(config, "attr").find((resource) => textOf(resource, "name") === name);
  return attribute && textOf(attribute, "value");
}

export function zonepathOf(config: ZoneConfig): string {
  const path = requiredText(config, "zonepath").replaceAll("%{zonename}", config.name);
  return path.replace(/\/+/g, "/").replace(/(?<=.)\/$/, "");
}

export function isExclusive(config: ZoneConfig): boolean {
  return settingOf(config, "ip-type") === "exclusive";
}

export function splitCommas(text: string | undefined): string[] {
  return text?.split(",").flatMap((word) => word.trim() || []) ?? [];
}
