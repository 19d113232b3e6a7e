import { formatFmri } from "../../ips/formats/fmri.js";
import { parseManifest } from "../../ips/formats/manifest.js";
import { requirePackages } from "../../ips/formats/pattern.js";
import { openDestination } from "../../ips/publish/destination.js";
import { Signer } from "../../ips/publish/sign.js";
import { openSource } from "../../ips/transport/location.js";
import { fetchPackages } from "../../ips/transport/remote-catalog.js";
import { print } from "../output.js";
import { program } from "./program.js";
import {
  CLIENT_CERTIFICATE,
  connectionIn,
  listingIn,
  NO_LISTING,
  REPOSITORY,
  repositoryIn,
} from "./repository-options.js";

export const main = program({
  summary: "Adds a signature to published packages.",
  operands: "PATTERN...",
  options: {
    ...REPOSITORY,
    "-k FILE": "The private RSA key; without one, the signature is only a digest",
    "-c FILE": "Its certificate",
    "-i FILE": "An intermediate certificate",
    "-a ALGORITHM": "rsa-sha256 (the default), rsa-sha384, rsa-sha512, sha256, sha384 or sha512",
    "-n": "Show what would be signed, and sign nothing",
    ...NO_LISTING,
    ...CLIENT_CERTIFICATE,
  },
  async run(args, context) {
    const signer = new Signer({
      key: args.get("-k"),
      certificate: args.get("-c"),
      intermediates: args.all("-i"),
      algorithm: args.get("-a"),
    });
    const location = repositoryIn(args);
    const connection = connectionIn(args, context);
    const source = await openSource(location, connection);
    const destination = await openDestination(location, connection);
    const packages = requirePackages(await fetchPackages(source), args.operands, "of the repository");
    const listing = listingIn(args);
    const publishers = new Set<string>();
    try {
      for (const id of packages) {
        const actions = parseManifest(String(await source.manifest(id)), formatFmri(id));
        const isSigned = signer.hasSigned(actions);
        if (!isSigned && !args.has("-n")) await signer.sign(destination, id, actions, { catalog: false });
        if (!args.has("-n")) publishers.add(id.publisher);
        print(`${isSigned ? "Already signed" : args.has("-n") ? "Would sign" : "Signed"} ${formatFmri(id)}`);
      }
    } finally {
      // Writing the catalog costs as much for one package as for all of them.
      for (const publisher of listing.catalog ? publishers : [])
        await destination.upkeep("refresh", publisher, listing);
    }
    return 0;
  },
});
