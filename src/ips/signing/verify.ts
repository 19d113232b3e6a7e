import { verify, type X509Certificate } from "node:crypto";
import { GharialError, InputError } from "../../base/errors.js";
import { sortByCodePoint } from "../collections.js";
import { type Action, requireAttribute } from "../formats/action.js";
import { briefFmri, type PackageId } from "../formats/fmri.js";
import { hashOf, payloadsOf } from "../formats/payloads.js";
import { badSignature, certificatesIn, type Trust } from "./certificates.js";

export interface Algorithm {
  readonly hash: string;
  /** Without RSA, the signature is only a digest. */
  readonly rsa: boolean;
}

/** Throws unless every signature of a package holds, and together they satisfy the policy. */
export async function checkSignatures(id: PackageId, actions: readonly Action[], trust: Trust): Promise<void> {
  try {
    const chains: string[][] = [];
    for (const signature of actions.filter(({ type }) => type === "signature")) {
      chains.push(await checkSignature(actions, signature, trust));
    }
    if (trust.policy.startsWith("require") && chains.every((names) => names.length === 0)) {
      throw badSignature(`the policy is ${trust.policy}, and it is not signed with a certificate`);
    }
    const missing = trust.requiredNames.filter((name) => !chains.flat().includes(name));
    if (missing.length > 0) throw badSignature(`no certificate in its chains is for ${missing.join(", ")}`);
  } catch (cause) {
    trust.signal?.throwIfAborted();
    throw new GharialError("bad-signature", `${briefFmri(id)} cannot be trusted`, { cause });
  }
}

/** Returns the common name of each certificate in the chain; a bare digest has none. */
async function checkSignature(actions: readonly Action[], signature: Action, trust: Trust): Promise<string[]> {
  if (signature.get("version") !== "0") throw badSignature("only signatures of version 0 are understood");
  const { hash, rsa } = parseAlgorithm(requireAttribute(signature, "algorithm"));
  const text = signedText(actions, signature);
  const changed = (): GharialError => badSignature("its manifest was changed after it was signed");
  if (!rsa) {
    if (hashOf(hash, text) !== signature.key) throw changed();
    return [];
  }
  const certificates: X509Certificate[] = [];
  for (const name of payloadsOf(signature)) {
    const [certificate] = certificatesIn(String(await trust.certificate(name)));
    if (!certificate) throw badSignature(`its payload ${name} is not a certificate`);
    certificates.push(certificate);
  }
  const [signer, ...intermediates] = certificates;
  if (signer?.publicKey.asymmetricKeyType !== "rsa") throw badSignature("its signature has no RSA certificate");
  if (!verify(hash, text, signer.publicKey, Buffer.from(signature.key, "hex"))) throw changed();
  // The X.509 library is slow to load, and most commands meet no certificate.
  return (await import("./chain.js")).checkChain(signer, intermediates, trust);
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
