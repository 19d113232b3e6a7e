import { readFileSync } from "node:fs";
import { posix } from "node:path";
import { unlessMissing } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { Tree } from "../../base/tree.js";
import { listFolder } from "../disk.js";
import type { Action } from "../formats/action.js";
import type { PackageId } from "../formats/fmri.js";
import { certificateAction, payloadName } from "../formats/payloads.js";
import { listProperty, REQUIRED_NAMES, SIGNATURE_POLICIES } from "../image/config.js";
import type { Image } from "../image/image.js";
import type { Known } from "../image/known.js";
import { certificatesIn, readAnchors, type Trust } from "./certificates.js";
import { checkSignatures } from "./verify.js";

export interface SignedPackage {
  readonly id: PackageId;
  readonly actions: readonly Action[];
}

type TrustSettings = Pick<Trust, "anchors" | "revoked" | "requiredNames" | "checksRevocation">;

/** Throws unless each package satisfies the stricter of the image's policy and its publisher's. */
export async function checkImageSignatures(
  image: Image,
  known: Known,
  packages: readonly SignedPackage[],
  operation: Operation,
): Promise<void> {
  for (const { id, actions } of packages) {
    // What a child gets from its parent's publisher must satisfy both images, and the anchors of either count.
    const images = [image, known.parentWith(id.publisher) ?? []].flat();
    const policy = policyFor(images, id.publisher);
    if (policy === "ignore" || (policy === "verify" && !actions.some(({ type }) => type === "signature"))) continue;
    const settings = images.map((one) => settingsFor(one, id.publisher));
    await checkSignatures(id, actions, { ...trustFor(image, known, id.publisher, settings), ...operation, policy });
  }
}

function policyFor(images: readonly Image[], publisher: string): Trust["policy"] {
  const named = images.flatMap((image) => [
    image.property("signature-policy"),
    image.publisher(publisher)?.properties["signature-policy"] ?? "verify",
  ]);
  return SIGNATURE_POLICIES.findLast((policy) => named.includes(policy)) ?? "verify";
}

function settingsFor(image: Image, name: string): TrustSettings {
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
  };
}

function trustFor(image: Image, known: Known, name: string, settings: readonly TrustSettings[]): Omit<Trust, "policy"> {
  return {
    anchors: settings.flatMap(({ anchors }) => anchors),
    revoked: settings.flatMap(({ revoked }) => revoked),
    requiredNames: settings.flatMap(({ requiredNames }) => requiredNames),
    checksRevocation: settings.some(({ checksRevocation }) => checksRevocation),
    certificate: async (hash) => {
      const action = certificateAction(hash);
      const kept = unlessMissing(() => readFileSync(image.path("payloads", payloadName(action))));
      return kept ?? known.fetcher.read(name, action);
    },
  };
}
