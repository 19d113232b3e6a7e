import { GharialError } from "../../base/errors.js";
import { sortByCodePoint } from "../collections.js";
import { sha1 } from "./hashes.js";

const SIGNATURE_TAIL = /,?"_SIGNATURE":\{"sha-1":"([0-9a-f]{40})"\}\}\n?$/;
const DEEPEST = 16;

export interface Signed {
  readonly text: string;
  readonly signature: string;
}

/** A catalog file: the canonical text of an object, with the hash of that text as its last member. */
export function signJson(value: object): Signed {
  const body = escapeNonAscii(canonicalJson(value, 0));
  const signature = sha1(`${body}\n`);
  const comma = body === "{}" ? "" : ",";
  return { text: `${body.slice(0, -1)}${comma}"_SIGNATURE":{"sha-1":"${signature}"}}\n`, signature };
}

/** Checks a catalog file against its own signature, or the one that `catalog.attrs` gives for it. */
export function readSignedJson(text: string, name: string, expected?: string): Record<string, unknown> {
  const { _SIGNATURE: claimed, ...value } = parseObject(text, name);
  const signature = expected ?? (isRecord(claimed) ? claimed["sha-1"] : undefined);
  if (typeof signature !== "string") throw damagedCatalog(name, "it has no signature");
  // Nearly every file is in canonical form already, and then need not be written out again.
  const tail = SIGNATURE_TAIL.exec(text.slice(-100));
  if (tail && sha1(`${text.slice(0, -tail[0].length)}}\n`) === signature) return value;
  if (signJson(value).signature === signature) return value;
  throw damagedCatalog(name, "it does not match its signature");
}

export function damagedCatalog(name: string, reason: string): GharialError {
  return new GharialError("bad-catalog", `${name} is damaged: ${reason}`, {
    hint: "The repository's owner can mend it with `pkgrepo rebuild`.",
  });
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function parseObject(text: string, name: string): Record<string, unknown> {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw damagedCatalog(name, "it is not JSON");
  }
  if (isRecord(value)) return value;
  throw damagedCatalog(name, "it is not a JSON object");
}

/** `JSON.stringify` will not do for objects: it puts keys that look like integers first. */
function canonicalJson(value: unknown, depth: number): string {
  if (depth > DEEPEST) throw damagedCatalog("the catalog", "it is nested too deeply");
  if (Array.isArray(value)) return `[${value.map((item) => canonicalJson(item, depth + 1)).join(",")}]`;
  if (!isRecord(value)) return JSON.stringify(value);
  const keys = sortByCodePoint(Object.keys(value).filter((key) => value[key] !== undefined));
  return `{${keys.map((key) => `${JSON.stringify(key)}:${canonicalJson(value[key], depth + 1)}`).join(",")}}`;
}

/** With upper-case digits, also in the escapes that are there already. */
function escapeNonAscii(json: string): string {
  return json.replace(/\\\\|\\u([0-9a-f]{4})|[\u0080-\uffff]/g, (match, digits: string | undefined) => {
    if (match === "\\\\") return match;
    return `\\u${(digits ?? match.charCodeAt(0).toString(16).padStart(4, "0")).toUpperCase()}`;
  });
}
