import { describeError, GharialError, hasCode, InputError, InputErrors } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { mapConcurrently } from "../collections.js";
import { requireAttribute } from "../formats/action.js";
import type { CatalogPackage } from "../formats/catalog.js";
import { formatFmri, parseFmri } from "../formats/fmri.js";
import { isFmriAction, parseManifest, placing, readManifestFile } from "../formats/manifest.js";
import { Version } from "../formats/version.js";
import { createImage } from "../image/create.js";
import { Image, metadataOf } from "../image/image.js";
import { Known } from "../image/known.js";
import { refreshImage } from "../image/refresh.js";
import { PARALLEL_REQUESTS } from "../transport/fetcher.js";
import type { Finding } from "./engine.js";
import { LintPackage } from "./universe.js";

const NO_FMRI = "no-fmri";

export interface ImageOptions extends Operation {
  /** For an image that is not there yet. */
  readonly repositories: readonly string[];
  /** Leaves out the versions of later branches. */
  readonly branch: string | undefined;
}

/** The package, or else why it cannot be checked. */
export function readLintManifest(file: string): LintPackage | Finding[] {
  try {
    const placed = readManifestFile(file);
    const { action, place = { file } } = placed.findLast((one) => isFmriAction(one.action)) ?? {};
    const id = action && placing(place, () => parseFmri(requireAttribute(action, "value")));
    if (id?.version) return new LintPackage(id, placed, file);
    throw new InputError(NO_FMRI, id ? "pkg.fmri has no version" : "the manifest has no pkg.fmri", { place });
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    const problems = error instanceof InputErrors ? error.problems : [error];
    return problems.map((problem) => ({ level: "CRITICAL", id: idOf(problem), message: describeError(problem) }));
  }
}

function idOf(problem: InputError): string {
  if (hasCode(problem, "no-such-file", "unreadable")) return "lint.manifest001";
  return hasCode(problem, NO_FMRI) ? "lint.manifest003" : "lint.manifest002";
}

/** The newest version of each package that the image at `root` is offered. Nothing if there neither is nor can be one. */
export async function readImagePackages(root: string, options: ImageOptions): Promise<LintPackage[] | undefined> {
  const { repositories, branch, log } = options;
  const isThere = metadataOf(root) !== undefined;
  if (!isThere && repositories.length === 0) return undefined;
  if (isThere && repositories.length > 0)
    log?.warning(`${root} is there already, and keeps the repositories that it has`);
  const image = isThere ? Image.open(root) : await createCacheImage(root, options);
  if (isThere) await refreshImage(image, { ...options, everyOrigin: true });

  const known = await Known.open(image, options);
  const limit = branch === undefined ? undefined : Version.parse(`0-${branch}`);
  const isInTime = ({ version }: CatalogPackage): boolean =>
    !limit || version.branch === undefined || limit.isAtLeast(Version.parse(`0-${version.branch}`));
  const ids = known
    .names()
    .sort()
    .flatMap((name) => known.versions(name).find(isInTime) ?? []);
  const { fetcher } = known;
  let done = 0;
  return mapConcurrently(ids, PARALLEL_REQUESTS, async (id) => {
    const actions = parseManifest(String(await fetcher.manifest(id)), formatFmri(id));
    log?.progress((100 * ++done) / ids.length, "Reading manifests");
    const unplaced = actions.map((action) => ({ action }));
    return new LintPackage(id, unplaced);
  });
}

async function createCacheImage(root: string, options: ImageOptions): Promise<Image> {
  const publishers = options.repositories.map((discover) => ({ discover }));
  try {
    return await createImage(root, { ...options, type: "user", publishers });
  } catch (error) {
    if (!hasCode(error, "exists")) throw error;
    throw new GharialError("exists", `${root} holds something other than Gharial's cache`, {
      hint: "Remove that folder, or name another with -c.",
    });
  }
}
