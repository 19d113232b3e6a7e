import { readFileSync } from "node:fs";
import { posix } from "node:path";
import { unlessMissing } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { Tree } from "../../base/tree.js";
import { listFolder } from "../disk.js";
import type { Action } from "../formats/action.js";
import type { PackageId } from "../formats/fmri.js";
import { certificateAction, payloadName } from "../formats/hashes.js";
import { listProperty, REQUIRED_NAMES, SIGNATURE_POLICIES } from "../image/config.js";
import type { Image } from "../image/image.js";
import type { Known } from "../image/known.js";
import { certificatesIn, readAnchors } from "./certificates.js";
import type { Trust } from "./verify.js";

export interface SignedPackage {
  readonly id: PackageId;
  readonly actions: readonly Action[];
}

/** Throws unless each package satisfies the stricter of the image's policy and its publisher's. */
export async function checkImageSignatures(
  image: Image,
  known: Known,
  packages: readonly SignedPackage[],
  operation: Operation,
): Promise<void> {
  for (const { id, actions } of packages) {
    const policy = policyFor(image, id.publisher);
    if (policy === "ignore" || (policy === "verify" && !actions.some(({ type }) => type === "signature"))) continue;
    const { checkSignatures } = await import("./verify.js");
    await checkSignatures(id, actions, { ...trustFor(image, known, id.publisher), ...operation, policy });
  }
}

function policyFor(image: Image, publisher: string): Trust["policy"] {
  const ofPublisher = image.publisher(publisher)?.properties["signature-policy"] ?? "verify";
  const named = [image.property("signature-policy"), ofPublisher];
  return SIGNATURE_POLICIES.findLast((policy) => named.includes(policy)) ?? "verify";
}

function trustFor(image: Image, known: Known, name: string): Omit<Trust, "policy"> {
  const { approvedCertificates = {}, revokedCertificates = [], properties = {} } = image.publisher(name) ?? {};
  const tree = new Tree(image.root);
  const folder = image.property("trust-anchor-directory");
  const anchorFiles = listFolder(tree.resolve(folder)).map((file) => tree.resolve(posix.join(folder, file)));
  const demanding = [image.config.properties, properties].filter((one) => one["signature-policy"] === "require-names");
  return {
    anchors: [...readAnchors(anchorFiles), ...Object.values(approvedCertificates).flatMap(certificatesIn)],
    revoked: revokedCertificates,
    requiredNames: demanding.flatMap((one) => listProperty(one, REQUIRED_NAMES)),
    checksRevocation: image.property("check-certificate-revocation") === "True",
    certificate: async (hash) => {
      const action = certificateAction(hash);
      const kept = unlessMissing(() => readFileSync(image.path("payloads", payloadName(action))));
      return kept ?? (await known.fetcher()).read(name, action);
    },
  };
}
