import { verify, type X509Certificate } from "node:crypto";
import { GharialError } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import type { Action } from "../formats/action.js";
import { briefFmri, type PackageId } from "../formats/fmri.js";
import { hashOf, payloadsOf } from "../formats/hashes.js";
import { certificatesIn } from "./certificates.js";
import { parseAlgorithm, signedText } from "./signed-text.js";

export interface Trust extends Operation {
  readonly policy: "ignore" | "verify" | "require-signatures" | "require-names";
  readonly anchors: readonly X509Certificate[];
  /** The hashes of certificates that the administrator has revoked. */
  readonly revoked: readonly string[];
  readonly requiredNames: readonly string[];
  /** Whether to fetch the revocation lists that certificates name. */
  readonly checksRevocation: boolean;
  /** Gets a certificate that is stored as a payload. */
  certificate(name: string): Promise<Buffer>;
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

export function badSignature(message: string, hint?: string): GharialError {
  return new GharialError("bad-signature", message, { hint });
}

/** Returns the common name of each certificate in the chain; a bare digest has none. */
async function checkSignature(actions: readonly Action[], signature: Action, trust: Trust): Promise<string[]> {
  if (signature.get("version") !== "0") throw badSignature("only signatures of version 0 are understood");
  const { hash, rsa } = parseAlgorithm(signature.get("algorithm") ?? "");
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
  return (await import("./chain.js")).checkChain(signer, intermediates, trust);
}
