import { isDeepStrictEqual } from "node:util";
import * as z from "zod";

/** A copy of `value` without the keys that only repeat the schema's default, unless `stays` wants that default. */
export function withoutDefaults(schema: z.core.$ZodType, value: unknown, stays?: (value: unknown) => boolean): unknown {
  if (schema instanceof z.ZodDefault || schema instanceof z.ZodPrefault || schema instanceof z.ZodOptional) {
    return withoutDefaults(schema.unwrap(), value, stays);
  }
  if (schema instanceof z.ZodArray && Array.isArray(value))
    return value.map((item) => withoutDefaults(schema.element, item, stays));
  if (!isMapping(value)) return value;
  if (schema instanceof z.ZodDiscriminatedUnion) {
    const tag = schema.def.discriminator;
    const fits = (option: z.core.$ZodType): boolean => fieldsOf(option)[tag]?.safeParse(value[tag]).success === true;
    return withoutDefaults(schema.options.find(fits) ?? z.unknown(), value, stays);
  }
  if (!(schema instanceof z.ZodObject)) return value;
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

export function isMapping(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function fieldsOf(schema: z.core.$ZodType): Partial<Record<string, z.ZodType>> {
  return schema instanceof z.ZodObject ? schema.shape : {};
}
