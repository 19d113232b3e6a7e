// The one reader of JSON: what tools and peers answer, and the formats that we store (docs/formats.md).
import * as z from "zod/mini";
import { GharialError } from "./errors.js";
import { readIfPresent } from "./files.js";
import type { Tree } from "./tree.js";

/** A schema of `zod/mini`, or of `zod`. `z.object` drops the members that it does not know; `z.looseObject` keeps them. */
export type Schema<T> = z.core.$ZodType<T>;

export type JsonObject = Record<string, unknown>;

export interface FormatDefinition<T> {
  /** What a file of this format is: "a zone's configuration". */
  readonly name: string;
  /** The version that is written today. */
  readonly version: number;
  /** The member that holds the version; `version` by default. */
  readonly versionMember?: string;
  /** The version of what was stored without one. By default, a missing version is damage. */
  readonly versionIfAbsent?: number;
  /** Today's version, without the member that holds its number. */
  readonly schema: Schema<T>;
  /** `migrations[n]` turns version n into version n + 1. Nothing has validated its input yet. */
  readonly migrations?: Readonly<Record<number, (older: JsonObject) => JsonObject>>;
  /** Replaces the error `damaged-file`. */
  readonly damaged?: (file: string, cause: unknown) => GharialError;
  /** Replaces the error `newer-format`. */
  readonly newer?: (file: string, version: number) => GharialError;
}

/** A JSON format that later releases must still open. Each is declared once, and read and written only through this. */
export class StoredFormat<T extends object> {
  readonly #definition: FormatDefinition<T>;
  readonly #versionMember: string;

  constructor(definition: FormatDefinition<T>) {
    this.#definition = definition;
    this.#versionMember = definition.versionMember ?? "version";
  }

  /** Nothing, if the file is not there. With `system`, the path is one of that system's. */
  read(file: string, system?: Tree): T | undefined {
    const text = system ? system.read(file) : readIfPresent(file);
    return text === undefined ? undefined : this.parse(text, file);
  }

  /** Errors name `file`. */
  parse(text: string, file: string): T {
    const stored = this.#orDamaged(file, () => parseUnchecked(text));
    return this.decode(stored, file);
  }

  /** Nothing, if the text is damaged or from a later release. */
  parseIfUsable(text: string): T | undefined {
    try {
      return this.parse(text, this.#definition.name);
    } catch (error) {
      if (error instanceof GharialError) return undefined;
      throw error;
    }
  }

  /** Like `parse`, for a value that came inside other JSON. */
  decode(stored: unknown, file: string): T {
    const { schema, version: current, versionIfAbsent, migrations } = this.#definition;
    if (!isJsonObject(stored)) throw this.#damaged(file, "it is not a JSON object");
    const { [this.#versionMember]: version = versionIfAbsent, ...content } = stored;
    if (typeof version !== "number" || !Number.isInteger(version)) throw this.#damaged(file, "it has no version");
    if (version > current) throw this.#newer(file, version);
    return this.#orDamaged(file, () => {
      let migrated = content;
      for (let from = version; from < current; from++) {
        const migrate = migrations?.[from];
        if (!migrate) throw new Error(`there is no version ${version} of this format`);
        migrated = migrate(migrated);
      }
      return validate(migrated, schema);
    });
  }

  /** The value with today's version as its first member. */
  encode(value: T): JsonObject {
    return { [this.#versionMember]: this.#definition.version, ...value };
  }

  /** Without a line end. */
  stringify(value: T, indent?: number): string {
    return JSON.stringify(this.encode(value), undefined, indent);
  }

  #orDamaged<R>(file: string, action: () => R): R {
    try {
      return action();
    } catch (cause) {
      throw this.#damaged(file, cause);
    }
  }

  #damaged(file: string, cause: unknown): GharialError {
    const { name, damaged } = this.#definition;
    return damaged?.(file, cause) ?? new GharialError("damaged-file", `${name} is damaged`, { place: { file }, cause });
  }

  #newer(file: string, version: number): GharialError {
    return (
      this.#definition.newer?.(file, version) ??
      new GharialError("newer-format", `${file} is in format ${version}, from a newer Gharial`, {
        hint: "Use that release of Gharial, or a later one.",
      })
    );
  }
}

/**
 * Reads JSON that has no version of ours. `source` names it for the error: "the output of `ip address`".
 * A function in its place makes the error itself.
 */
export function parseJson<T>(text: string, schema: Schema<T>, source: string | ((cause: unknown) => Error)): T {
  try {
    return validate(parseUnchecked(text), schema);
  } catch (cause) {
    if (typeof source === "function") throw source(cause);
    throw new GharialError("unexpected-text", `cannot understand ${source}`, { cause });
  }
}

/** Nothing, if there is no text, if it is not JSON, or if it does not fit the schema. */
export function tryParseJson<T>(text: string | undefined, schema: Schema<T>): T | undefined {
  try {
    return text === undefined ? undefined : validate(parseUnchecked(text), schema);
  } catch {
    return undefined;
  }
}

export function isJsonObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Any JSON object, as it is. */
export const jsonObject: Schema<JsonObject> = z.custom<JsonObject>(isJsonObject);

function parseUnchecked(text: string): unknown {
  // eslint-disable-next-line no-restricted-syntax -- This is the reader that the rule points to.
  return JSON.parse(text);
}

function validate<T>(value: unknown, schema: Schema<T>): T {
  // Compiling a schema takes longer than the few checks that most commands make with it.
  const result = z.safeParse(schema, value, { jitless: true });
  if (result.success) return result.data;
  const path = result.error.issues[0]?.path.join(".");
  throw new Error(path ? `"${path}" is missing or wrong` : "it is not of the expected shape");
}
