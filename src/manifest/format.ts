import { isDeepStrictEqual } from "node:util";
import { stringify, type ToStringOptions } from "yaml";
import * as z from "zod";
import { isJsonObject } from "../base/json.js";
import type { Profile } from "./schema/manifest.js";
import { type Manifest, manifestSchema } from "./schema/manifest.js";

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
  if (!isJsonObject(value)) return value;
  const keys = Object.keys(value).sort((a, b) => Number(b === "name") - Number(a === "name") || (a < b ? -1 : 1));
  const entries = keys.map((key) => [key, tidy(value[key])] as const);
  return Object.fromEntries(
    entries.filter(([, inner]) => inner !== undefined && !(isJsonObject(inner) && Object.keys(inner).length === 0)),
  );
}

/** A copy of `value` without the keys that only repeat the schema's default, unless `stays` wants that default. */
export function withoutDefaults(outer: z.core.$ZodType, value: unknown, stays?: (value: unknown) => boolean): unknown {
  const schema = innerSchema(outer, (key) => (isJsonObject(value) ? value[key] : undefined));
  if (schema instanceof z.ZodArray && Array.isArray(value))
    return value.map((item) => withoutDefaults(schema.element, item, stays));
  if (!isJsonObject(value) || !(schema instanceof z.ZodObject)) return value;
  const entries = Object.entries(fieldsOf(schema)).flatMap(([key, field = z.unknown()]) => {
    const given = value[key];
    const isDefault = isDeepStrictEqual(
      withoutDefaults(field, given),
      withoutDefaults(field, field.safeParse(undefined).data),
    );
    return given === undefined || (isDefault && !stays?.(given))
      ? []
      : [[key, withoutDefaults(field, given, stays)] as const];
  });
  return Object.fromEntries(entries);
}

/** The schema that a value must meet: without defaults around it, and of a union the option that the value names. */
export function innerSchema(schema: z.core.$ZodType, memberOf: (key: string) => unknown): z.core.$ZodType {
  if (schema instanceof z.ZodDefault || schema instanceof z.ZodPrefault || schema instanceof z.ZodOptional) {
    return innerSchema(schema.unwrap(), memberOf);
  }
  if (!(schema instanceof z.ZodDiscriminatedUnion)) return schema;
  const tag = schema.def.discriminator;
  return schema.options.find((option) => fieldsOf(option)[tag]?.safeParse(memberOf(tag)).success) ?? z.unknown();
}

export function fieldsOf(schema: z.core.$ZodType): Partial<Record<string, z.ZodType>> {
  return schema instanceof z.ZodObject ? schema.shape : {};
}
