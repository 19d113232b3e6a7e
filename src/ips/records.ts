// The JSON files among an image's records.
import * as z from "zod/mini";
import { GharialError } from "../base/errors.js";
import { isJsonObject, type Schema, StoredFormat } from "../base/json.js";

/** One of the JSON files among an image's records. */
export function recordFormat<T extends object>(name: string, schema: Schema<T>): StoredFormat<T> {
  return new StoredFormat({
    name,
    version: 1,
    schema,
    damaged: damagedRecord,
    newer: (file) =>
      new GharialError("newer-format", `${file} was written by a newer Gharial`, { hint: "Use that one, or later." }),
  });
}

export function damagedRecord(file: string, cause: unknown): GharialError {
  return new GharialError("damaged-state", `${file} is damaged`, { cause });
}

/** Checks only that it is a list: an image's lists are too long to check item by item at each command. */
export function uncheckedList<T>(): Schema<readonly T[]> {
  return z.custom<readonly T[]>(Array.isArray);
}

/** Checks only that it is an object. Unlike `z.record`, it keeps every key, and packages choose many of them. */
export function uncheckedRecord<T>(): Schema<Readonly<Record<string, T>>> {
  return z.custom<Readonly<Record<string, T>>>(isJsonObject);
}
