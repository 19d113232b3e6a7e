import { sha256 } from "../base/hash.js";

const MAX_DEPTH = 100;

/** Says what in `value` would not come back from JSON as it went in, if anything. Undefined properties may go. */
export function whyNotJson(value: unknown, path: string = "", depth: number = 0): string | undefined {
  const where = path === "" ? "it" : path;
  if (value === null || typeof value === "string" || typeof value === "boolean") return undefined;
  if (typeof value === "number") return Number.isFinite(value) ? undefined : `${where} is ${value}`;
  if (typeof value !== "object") return `${where} is ${value === undefined ? "undefined" : `a ${typeof value}`}`;
  if (depth > MAX_DEPTH) return `it is circular, or nested more than ${MAX_DEPTH} deep`;
  if (!Array.isArray(value) && !isRecord(value)) return `${where} is a ${value.constructor.name}`;
  for (const [name, member] of Object.entries(value)) {
    if (member === undefined && !Array.isArray(value)) continue;
    const reason = whyNotJson(member, path === "" ? name : `${path}.${name}`, depth + 1);
    if (reason !== undefined) return reason;
  }
  return undefined;
}

/** Tests for a plain object: no array, and no instance of a class. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null;
}

/** The SHA-256 of plain data, whatever the order of its keys. */
export function digestOf(value: unknown): string {
  const sorted = (_name: string, member: unknown): unknown =>
    isRecord(member) ? Object.fromEntries(Object.entries(member).sort(([a], [b]) => (a < b ? -1 : 1))) : member;
  return sha256(JSON.stringify([value], sorted));
}

/** A JSON file that shows when it is cut short or damaged: its first line has its format and the rest's SHA-256. */
export function seal(format: number, content: object): string {
  const body = JSON.stringify(content);
  return `${JSON.stringify({ format, sha256: checksum(format, body) })}\n${body}\n`;
}

/** Nothing, if the text is not exactly as `seal` made it. */
export function unseal(text: string | undefined): { format: number; body: string } | undefined {
  const [, format, claimed, body] = text?.match(/^\{"format":(\d+),"sha256":"(\w+)"\}\n([^\n]*)\n$/) ?? [];
  if (body === undefined || checksum(Number(format), body) !== claimed) return undefined;
  return { format: Number(format), body };
}

/** The checksum covers the format too, so that a damaged digit is not taken for a later release. */
function checksum(format: number, body: string): string {
  return sha256(`${format}\n${body}`);
}
