import { mapConcurrently } from "../../../ips/collections.js";
import type { Action } from "../../../ips/formats/action.js";
import type { CatalogPackage } from "../../../ips/formats/catalog.js";
import { compareListed, formatFmri } from "../../../ips/formats/fmri.js";
import { parseManifest } from "../../../ips/formats/manifest.js";
import { selectPackages } from "../../../ips/formats/pattern.js";
import type { Image } from "../../../ips/image/image.js";
import { Known } from "../../../ips/image/known.js";
import { isInstalled, listKnown } from "../../../ips/image/list.js";
import { PARALLEL_REQUESTS } from "../../../ips/transport/fetcher.js";
import type { CommandContext } from "../../command.js";
import { type Arguments, usageError } from "../arguments.js";
import { openImage } from "./image.js";

export interface Selected {
  readonly image: Image;
  readonly known: Known;
  readonly packages: { readonly id: CatalogPackage; readonly actions: Action[] }[];
  readonly complaints: string[];
}

/** The manifests of the installed packages that the operands match or, with `-r` or `-g`, of the newest on offer. */
export async function selectManifests(args: Arguments, context: CommandContext): Promise<Selected> {
  const origins = args.all("-g");
  const isRemote = args.has("-r") || origins.length > 0;
  if (isRemote && args.operands.length === 0) throw usageError("-r and -g need a pattern");
  const image = openImage(args);
  const known = await Known.open(image, { ...context, origins });
  const { matched, unmatched } = isRemote
    ? listKnown(image, known, "preferred", args.operands)
    : selectPackages(image.packages, args.operands);
  const packages = await mapConcurrently(matched.sort(compareListed), PARALLEL_REQUESTS, async (id) => {
    if (isInstalled(image, id)) return { id, actions: image.manifest(image.state.packages.get(id.name) ?? id) };
    return { id, actions: parseManifest(String(await (await known.fetcher()).manifest(id)), formatFmri(id)) };
  });
  const where = isRemote ? "that a publisher offers" : "that is installed; -r looks at those on offer";
  const complaints = unmatched.map((pattern) => `"${pattern}" matches no package ${where}`);
  if (packages.length === 0 && complaints.length === 0) complaints.push("no package is installed");
  return { image, known, packages, complaints };
}
