import "reflect-metadata";
import { createPrivateKey, webcrypto, X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import * as library from "@peculiar/x509";
import { sha256 } from "./hash.js";

export type { KeyUsageFlags, X509Certificate as Certificate, X509Crl } from "@peculiar/x509";

/** The library needs the polyfill first. Were it re-exported, the bundler could load it before that. */
export const x509 = library;

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const DAY_MS = 86_400_000;

/** A key and its self-signed certificate, in one PEM text. Peers know it by its fingerprint, and not by any authority. */
export async function makeCertificate(names: readonly string[]): Promise<string> {
  const keys = await webcrypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
  const certificate = await x509.X509CertificateGenerator.createSelfSigned(
    {
      keys,
      name: "CN=Gharial",
      signingAlgorithm: ALGORITHM,
      notBefore: new Date(Date.now() - DAY_MS),
      notAfter: new Date(Date.now() + 3650 * DAY_MS),
      extensions: [
        new x509.SubjectAlternativeNameExtension(names.map((value) => ({ type: isIP(value) ? "ip" : "dns", value }))),
      ],
    },
    webcrypto,
  );
  const der = Buffer.from(await webcrypto.subtle.exportKey("pkcs8", keys.privateKey));
  const key = createPrivateKey({ key: der, format: "der", type: "pkcs8" }).export({ format: "pem", type: "pkcs8" });
  return `${certificate.toString("pem")}\n${key.toString()}`;
}

export function fingerprintOf(pem: string): string {
  return sha256(new X509Certificate(pem).raw);
}
