import { GharialError } from "../../base/errors.js";
import { crypto } from "../builtins.js";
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

export function hashOf(algorithm: string, content: string | Uint8Array): string {
  return crypto().createHash(algorithm).update(content).digest("hex");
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
  const chain = action.type === "signature" ? (action.get("chain") ?? "").split(" ").filter(Boolean) : [];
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
