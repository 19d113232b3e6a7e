import { stringify, type ToStringOptions } from "yaml";
import { isMapping, withoutDefaults } from "./defaults.js";
import { type Manifest, manifestSchema } from "./schema/manifest.js";
import type { Profile } from "./schema/profile.js";

/** The manifest as YAML, with its defaults filled in, but without the sections and lists that say nothing. */
export function formatManifest(manifest: Manifest): string {
  return formatYaml(withoutDefaults(manifestSchema, manifest, (value) => typeof value !== "object"));
}

export function formatProfile(profile: Profile): string {
  return formatYaml(tidyProfile(profile));
}

export function formatYaml(value: unknown, options: ToStringOptions = {}): string {
  return stringify(value, { lineWidth: 0, aliasDuplicateObjects: false, ...options });
}

/** One spelling for each profile: its keys in order, and no empty mapping. */
export function tidyProfile({ profile = "profile", system, unused }: Profile): unknown {
  return { profile, ...(tidy({ system, unused }) as object) };
}

function tidy(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(tidy);
  if (!isMapping(value)) return value;
  const keys = Object.keys(value).sort((a, b) => Number(b === "name") - Number(a === "name") || (a < b ? -1 : 1));
  const entries = keys.map((key) => [key, tidy(value[key])] as const);
  return Object.fromEntries(
    entries.filter(([, inner]) => inner !== undefined && !(isMapping(inner) && Object.keys(inner).length === 0)),
  );
}
