import type { X509Certificate } from "node:crypto";
import { type Certificate, type KeyUsageFlags, type X509Crl, x509 } from "../../base/certificate.js";
import { describeError } from "../../base/errors.js";
import { readBounded } from "../../base/text.js";
import { ensure } from "../collections.js";
import { LIMITS } from "../limits.js";
import { PkgClient } from "../transport/http-source.js";
import { localPath } from "../transport/location.js";
import { badSignature, certificateHash, type Trust } from "./certificates.js";

const LONGEST_CHAIN = 10;
/** Key usage, alternative names and basic constraints. Any other extension that is marked critical is refused. */
const UNDERSTOOD = ["2.5.29.15", "2.5.29.17", "2.5.29.19"];

const revocationLists = new Map<string, Promise<X509Crl | undefined>>();

/**
 * Throws unless a chain leads from the signer to a trust anchor, and returns the common names along it.
 * Expiry does not count: a package stays installable after the certificate that signed it has run out.
 */
export async function checkChain(
  signer: X509Certificate,
  intermediates: readonly X509Certificate[],
  trust: Trust,
): Promise<string[]> {
  const chain = buildChain(signer, intermediates, trust.anchors);
  for (const [position, certificate] of chain.entries()) {
    if (trust.revoked.includes(certificateHash(certificate))) throw refusal(certificate, "is revoked in this image");
    checkPurpose(certificate, position);
    const issuer = chain[position + 1];
    if (issuer && trust.checksRevocation) await checkRevocation(certificate, issuer, trust);
  }
  return chain.map(commonName);
}

function buildChain(
  signer: X509Certificate,
  intermediates: readonly X509Certificate[],
  anchors: readonly X509Certificate[],
): X509Certificate[] {
  const chain = [signer];
  for (let last = signer; !anchors.some((anchor) => anchor.raw.equals(last.raw)); chain.push(last)) {
    const issued = last;
    const issuer = [...anchors, ...intermediates].find(
      (one) => !chain.includes(one) && one.subject === issued.issuer && issued.verify(one.publicKey),
    );
    if (!issuer || chain.length === LONGEST_CHAIN) {
      const message = `"${commonName(issued)}" was issued by ${issued.issuer.replaceAll("\n", ", ")}, which is not trusted`;
      throw badSignature(message, "`pkg set-publisher --approve-ca-cert FILE` trusts an authority for one publisher.");
    }
    last = issuer;
  }
  return chain;
}

/** `position` 0 is the signer, and each one after it an authority. */
function checkPurpose(certificate: X509Certificate, position: number): void {
  const details = detailsOf(certificate);
  const unknown = details.extensions.find(({ critical, type }) => critical && !UNDERSTOOD.includes(type));
  if (unknown) throw refusal(certificate, `has the critical extension ${unknown.type}, which is not understood`);
  const usage = position === 0 ? x509.KeyUsageFlags.digitalSignature : x509.KeyUsageFlags.keyCertSign;
  if (!mayBeUsedFor(details, usage))
    throw refusal(certificate, `may not sign ${position === 0 ? "code" : "certificates"}`);
  if (position === 0) return;
  const constraints = details.getExtension(x509.BasicConstraintsExtension);
  if (!constraints?.ca) throw refusal(certificate, "is not an authority, but issued a certificate");
  if (position - 1 > (constraints.pathLength ?? Infinity)) throw refusal(certificate, "allows no chain this long");
}

/** A list that cannot be had is a warning, as in the reference. One that the issuer did not sign counts for nothing. */
async function checkRevocation(certificate: X509Certificate, issuer: X509Certificate, trust: Trust): Promise<void> {
  const details = detailsOf(certificate);
  const points = details.getExtension(x509.CRLDistributionPointsExtension)?.distributionPoints ?? [];
  const names = points.flatMap(({ distributionPoint }) => distributionPoint?.fullName ?? []);
  for (const uri of names.flatMap((name) => name.uniformResourceIdentifier ?? [])) {
    const list = await ensure(revocationLists, uri, () => fetchList(uri, trust));
    const authority = detailsOf(issuer);
    if (!list || !mayBeUsedFor(authority, x509.KeyUsageFlags.cRLSign)) continue;
    if (!(await list.verify({ publicKey: authority }))) trust.log?.warning(`${uri} is not signed by its authority`);
    else if (list.findRevoked(details)) throw refusal(certificate, "has been revoked by its issuer");
  }
}

async function fetchList(uri: string, trust: Trust): Promise<X509Crl | undefined> {
  try {
    const path = localPath(uri);
    const bytes =
      path === undefined
        ? await new PkgClient(uri, trust).bytes(uri, LIMITS.document)
        : readBounded(path, LIMITS.document);
    return new x509.X509Crl(bytes.includes("-----BEGIN") ? String(bytes) : new Uint8Array(bytes));
  } catch (error) {
    trust.signal?.throwIfAborted();
    trust.log?.warning(`cannot get the revocation list ${uri}: ${describeError(error)}`);
    return undefined;
  }
}

function mayBeUsedFor(details: Certificate, usage: KeyUsageFlags): boolean {
  const extension = details.getExtension(x509.KeyUsagesExtension);
  return !extension || (extension.usages & usage) !== 0;
}

function detailsOf(certificate: X509Certificate): Certificate {
  return new x509.X509Certificate(new Uint8Array(certificate.raw));
}

function commonName(certificate: X509Certificate): string {
  return detailsOf(certificate).subjectName.getField("CN")[0] ?? "";
}

function refusal(certificate: X509Certificate, reason: string): Error {
  return badSignature(`the certificate "${commonName(certificate)}" ${reason}`);
}
