// What an action says of its payload: its name, its hashes and its sizes.
import { createHash } from "node:crypto";
import { GharialError } from "../../base/errors.js";
import { required, wordsOf } from "../../base/parse.js";
import { Action } from "./action.js";

export const STRONG_HASH = "sha512-256";

/** IPS's names for algorithms and Node's, strongest first. */
const ALGORITHMS = [
  ["sha512t_256", STRONG_HASH],
  ["sha256", "sha256"],
] as const;

export interface Digest {
  readonly algorithm: string;
  readonly hex: string;
}

const UNITS = ["B", "kB", "MB", "GB", "TB"];

export function hashOf(algorithm: string, content: string | Uint8Array): string {
  return createHash(algorithm).update(content).digest("hex");
}

export function sha1(content: string | Uint8Array): string {
  return hashOf("sha1", content);
}

/** Payloads are named by their hash, so nothing else may ever be joined to a path or a URL as one. */
export function isPayloadName(text: string): boolean {
  return /^[0-9a-f]{40}$/.test(text);
}

export function payloadName(action: Action): string {
  if (action.payload !== undefined && isPayloadName(action.payload)) return action.payload;
  throw new GharialError("bad-action", `the ${action.type} action for ${action.key} has no valid hash`);
}

/** The strongest hash that an action has of its whole content. Hashes of parts of an ELF file do not count. */
export function contentDigest(action: Action): Digest {
  return taggedDigest(action, "file") ?? { algorithm: "sha1", hex: payloadName(action) };
}

/** The same for the stored, compressed file. */
export function storedDigest(action: Action): Digest | undefined {
  const hex = action.get("chash");
  return taggedDigest(action, "gzip") ?? (hex === undefined ? undefined : { algorithm: "sha1", hex });
}

export function contentHashValue(form: "file" | "gzip", hex: string): string {
  return `${form}:sha512t_256:${hex}`;
}

/** The names of all the payloads of an action: a signature has its chain of certificates too. */
export function payloadsOf(action: Action): string[] {
  const chain = action.type === "signature" ? wordsOf(action.get("chain")) : [];
  return action.payload === undefined ? chain : [action.payload, ...chain];
}

/** An action for each of those payloads, by which it can be fetched and checked. */
export function payloadActions(action: Action): Action[] {
  return payloadsOf(action).map((name) => (name === action.payload ? action : certificateAction(name)));
}

export function certificateAction(name: string): Action {
  return Action.of("signature", {}, name);
}

function taggedDigest(action: Action, form: "file" | "gzip"): Digest | undefined {
  const values = action.all("pkg.content-hash");
  for (const [name, algorithm] of ALGORITHMS) {
    const prefix = `${form}:${name}:`;
    const value = values.find((candidate) => candidate.startsWith(prefix));
    if (value !== undefined) return { algorithm, hex: value.slice(prefix.length) };
  }
  return undefined;
}

/** The size of an action's payload: plain, or as it is stored. */
export function sizeIn(action: Action, attribute: "pkg.size" | "pkg.csize" = "pkg.size"): number | undefined {
  const text = action.get(attribute);
  return text !== undefined && /^\d+$/.test(text) ? Number(text) : undefined;
}

export function totalSize(actions: readonly Action[], attribute: "pkg.size" | "pkg.csize"): number {
  return actions.reduce((sum, action) => sum + (sizeIn(action, attribute) ?? 0), 0);
}

/** `60.00 B`, `1.25 MB`: as the reference's listings have it. */
export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), UNITS.length - 1);
  return `${(bytes / 1024 ** power).toFixed(2)} ${required(UNITS[power], "the unit")}`;
}
