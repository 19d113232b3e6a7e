import { sha256 } from "../base/hash.js";

/** A JSON file that shows when it is cut short or damaged: its first line has its format and the rest's SHA-256. */
export function seal(format: number, content: object): string {
  const body = JSON.stringify(content);
  return `${JSON.stringify({ format, sha256: checksum(format, body) })}\n${body}\n`;
}

/** Nothing, if the text is not exactly as `seal` made it. */
export function unseal(text: string): { format: number; content: unknown } | undefined {
  const [, format, claimed, body] = /^\{"format":(\d+),"sha256":"(\w+)"\}\n([^\n]*)\n$/.exec(text) ?? [];
  if (body === undefined || checksum(Number(format), body) !== claimed) return undefined;
  return { format: Number(format), content: JSON.parse(body) };
}

/** It covers the format too, so that a damaged digit is not taken for a later release. */
function checksum(format: number, body: string): string {
  return sha256(`${format}\n${body}`);
}
