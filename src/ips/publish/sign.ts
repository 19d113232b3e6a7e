import { createPrivateKey, type KeyObject, sign } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { InputError } from "../../base/errors.js";
import { temporaryFolder } from "../../base/files.js";
import { readTextFile } from "../../base/text.js";
import { Action } from "../formats/action.js";
import type { PackageId } from "../formats/fmri.js";
import { formatManifest } from "../formats/manifest.js";
import { hashOf, sha1 } from "../formats/payloads.js";
import { LIMITS } from "../limits.js";
import { type PayloadFacts, withPayload } from "../payload/store.js";
import type { Listing } from "../repository/maintain.js";
import { readCertificateFile } from "../signing/certificates.js";
import { type Algorithm, parseAlgorithm, signedText } from "../signing/verify.js";
import { type Destination, publishWith } from "./publication.js";

/** All of them PEM files. Without a key, a signature is only a digest. */
export interface SignerFiles {
  readonly key?: string | undefined;
  readonly certificate?: string | undefined;
  readonly intermediates?: readonly string[];
  /** `rsa-sha256` by default, or `sha256` without a key. */
  readonly algorithm?: string | undefined;
}

/** Signs published packages. */
export class Signer {
  readonly #name: string;
  readonly #algorithm: Algorithm;
  readonly #key: KeyObject | undefined;
  /** The signer's first, in the plain PEM that every client reads, however their files were saved. */
  readonly #certificates: readonly string[];

  constructor({ key, certificate, intermediates = [], algorithm = key ? "rsa-sha256" : "sha256" }: SignerFiles) {
    this.#name = algorithm.toLowerCase();
    this.#algorithm = parseAlgorithm(algorithm);
    const { rsa } = this.#algorithm;
    if (rsa !== (key !== undefined) || rsa !== (certificate !== undefined) || (!rsa && intermediates.length > 0)) {
      throw new InputError(
        "usage",
        `${algorithm} ${rsa ? "needs a key and its certificate" : "takes no key or certificate"}`,
      );
    }
    this.#key = key === undefined ? undefined : readKey(key);
    const certificates = (certificate === undefined ? [] : [certificate, ...intermediates]).map(readCertificateFile);
    this.#certificates = certificates.map(String);
    const [own] = certificates;
    if (key && certificate && this.#key && !own?.checkPrivateKey(this.#key))
      throw new InputError("bad-key", `${key} is not the key of ${certificate}`);
  }

  /** Whether a package has a signature of this kind from this certificate. */
  hasSigned(actions: readonly Action[]): boolean {
    const [certificate] = this.#certificates;
    const name = certificate === undefined ? undefined : sha1(certificate);
    return actions.some(
      (one) => one.type === "signature" && one.payload === name && one.get("algorithm") === this.#name,
    );
  }

  async sign(destination: Destination, id: PackageId, actions: readonly Action[], listing?: Listing): Promise<void> {
    const publication = await destination.open(id, "append");
    const fill = async (): Promise<string> => {
      using scratch = temporaryFolder();
      const files = this.#certificates.map((pem, index) => {
        const file = join(scratch.path, String(index));
        writeFileSync(file, pem);
        return file;
      });
      const blank = this.#blankSignature(await publication.store(files));
      const text = signedText(actions, blank);
      const { hash } = this.#algorithm;
      return formatManifest([
        blank.with({ value: this.#key ? sign(hash, text, this.#key).toString("hex") : hashOf(hash, text) }),
      ]);
    };
    await publishWith(publication, fill, listing);
  }

  #blankSignature([own, ...chain]: readonly PayloadFacts[]): Action {
    const blank = Action.of("signature", { algorithm: this.#name, value: "", version: "0" });
    if (!own) return blank;
    const ofChain = (pick: (facts: PayloadFacts) => string | number): string | undefined =>
      chain.map(pick).join(" ") || undefined;
    return withPayload(blank, own).with({
      chain: ofChain(({ plain }) => plain.sha1),
      "chain.sizes": ofChain(({ plain }) => plain.size),
      "chain.csizes": ofChain(({ stored }) => stored.size),
      "chain.chashes": ofChain(({ stored }) => stored.sha1),
      "pkg.chain.sha512t_256": ofChain(({ plain }) => plain.strong),
      "pkg.chain.chashes.sha512t_256": ofChain(({ stored }) => stored.strong),
    });
  }
}

function readKey(file: string): KeyObject {
  const { text } = readTextFile(file, LIMITS.document);
  try {
    const key = createPrivateKey(text);
    if (key.asymmetricKeyType === "rsa") return key;
  } catch {
    // OpenSSL's own words for this help nobody.
  }
  throw new InputError("bad-key", "this is not an unencrypted RSA key in PEM form", { place: { file } });
}
