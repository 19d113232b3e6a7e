import { InputError } from "../../base/errors.js";
import { sortByCodePoint } from "../collections.js";
import type { Action } from "../formats/action.js";

export interface Algorithm {
  readonly hash: string;
  /** Without RSA, the signature is only a digest. */
  readonly rsa: boolean;
}

/** What a signature covers: every action but the signatures, and itself without its value. */
export function signedText(actions: readonly Action[], signature: Action): Buffer {
  const covered = [...actions.filter(({ type }) => type !== "signature"), signature.with({ value: "" })];
  return Buffer.from(sortByCodePoint(covered.map((action) => action.toSignedString())).join("\n"));
}

export function parseAlgorithm(name: string): Algorithm {
  const [, rsa, hash] = /^(rsa-)?(sha256|sha384|sha512)$/.exec(name.toLowerCase()) ?? [];
  if (hash !== undefined) return { hash, rsa: rsa !== undefined };
  throw new InputError("bad-algorithm", `"${name}" is not a signature algorithm`, {
    hint: "They are sha256, sha384 and sha512, each with or without rsa- before it.",
  });
}
