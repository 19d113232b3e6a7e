import { type Item, type Resource, resourcesOf, settingOf, textOf, type ZoneConfig } from "./model.js";
import { GLOBAL_SCOPE, INERT_LINK_PROPERTIES, RESOURCE_TYPES, resourceType } from "./schema.js";

/** Solaris keeps these as resource controls, and shows them in brackets and only when set. */
const ALIASES = /^(cpu-shares|max-.*|swap|locked)$/;

/** A command file that makes the same configuration again. */
export function formatExport(config: ZoneConfig): string[] {
  const settings = Object.keys(GLOBAL_SCOPE.properties).flatMap((name) => {
    const value = settingOf(config, name);
    return value === undefined ? [] : `set ${name}=${formatItem(value)}`;
  });
  return ["create -b", ...settings, ...inOrder(config).flatMap(exportResource)];
}

function exportResource({ type, properties }: Resource): string[] {
  const lines = Object.keys(resourceType(type).properties).flatMap((name) => {
    const value = properties[name] ?? [];
    if (typeof value === "string") return `set ${name}=${formatItem(value)}`;
    return value.map((item) => `add ${name} ${formatItem(item)}`);
  });
  return [`add ${type}`, ...lines, "end"];
}

export function formatInfo(config: ZoneConfig): string[] {
  const names = ["zonename", ...Object.keys(GLOBAL_SCOPE.properties)];
  const shown = names.filter((name) => name !== "autoshutdown" || textOf(config, name) !== undefined);
  return [...shown.flatMap((name) => formatSetting(config, name)), ...inOrder(config).flatMap(formatResource)];
}

export function formatSetting(config: ZoneConfig, name: string): string[] {
  const value = name === "zonename" ? config.name : settingOf(config, name);
  if (!ALIASES.test(name)) return [`${name}: ${value ?? ""}`];
  return value === undefined ? [] : [`[${name}: ${value}]`];
}

export function formatResource({ type, properties }: Resource): string[] {
  const lines = Object.entries(resourceType(type).properties).flatMap(([name, kind]) => {
    const value = properties[name];
    if (typeof value === "string") return ALIASES.test(name) ? `[${name}: ${value}]` : `${name}: ${value}`;
    if ("listOf" in kind) return `${name}: [${(value ?? []).map((item) => formatItem(item, true)).join()}]`;
    if ("tuplesOf" in kind) return (value ?? []).map((item) => `${name}: ${formatItem(item)}`);
    return ALIASES.test(name) || INERT_LINK_PROPERTIES.includes(name) ? [] : `${name} not specified`;
  });
  return [`${type}:`, ...lines.map((line) => `\t${line}`)];
}

export function formatItem(item: Item, isInner: boolean = false): string {
  if (typeof item !== "string") {
    const fields = Object.entries(item).map(([name, value]) => `${name}=${formatItem(value, true)}`);
    return `(${fields.join()})`;
  }
  const isPlain = /^[^\s;="[\]()#]+$/.test(item) && !(isInner && item.includes(","));
  return isPlain ? item : `"${item.replace(/["\\]/g, "\\$&")}"`;
}

function inOrder(config: ZoneConfig): Resource[] {
  return Object.keys(RESOURCE_TYPES).flatMap((type) => resourcesOf(config, type));
}
