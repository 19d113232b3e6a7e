import { X509Certificate } from "node:crypto";
import { readFileSync, statSync } from "node:fs";
import { GharialError, InputError } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { decodeText, readTextFile } from "../../base/text.js";
import { sha1 } from "../formats/payloads.js";
import { LIMITS } from "../limits.js";

const PEM = /-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g;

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

export function readCertificateFile(file: string): X509Certificate {
  return readCertificatesFile(file)[0];
}

export function readCertificatesFile(file: string): [X509Certificate, ...X509Certificate[]] {
  const [first, ...others] = certificatesIn(readTextFile(file, LIMITS.document).text);
  if (first) return [first, ...others];
  throw new InputError("bad-certificate", "this is not a certificate in PEM form", { place: { file } });
}

/** Whatever is not a certificate is passed over. */
export function certificatesIn(text: string): X509Certificate[] {
  return (text.match(PEM) ?? []).flatMap((pem) => {
    try {
      return new X509Certificate(pem);
    } catch {
      return [];
    }
  });
}

export function readAnchors(files: readonly string[]): X509Certificate[] {
  const present = files.filter((file) => statSync(file, { throwIfNoEntry: false })?.isFile());
  return present.flatMap((file) => certificatesIn(decodeText(readFileSync(file)).text));
}

/** The name by which a publisher's approved and revoked certificates go: the SHA-1 of the PEM form. */
export function certificateHash(certificate: X509Certificate): string {
  return sha1(certificate.toString());
}

export function badSignature(message: string, hint?: string): GharialError {
  return new GharialError("bad-signature", message, { hint });
}
