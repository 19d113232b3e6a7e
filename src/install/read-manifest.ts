import { describeError, type InputError, InputErrors, throwProblems } from "../base/errors.js";
import { temporaryFolder } from "../base/files.js";
import type { Operation } from "../base/log.js";
import type { ManifestDocument } from "../manifest/document.js";
import { type LoadOptions, notAManifest } from "../manifest/load.js";
import { inspectForInstall, obstacles, omissions, withInstallRules } from "./inspect.js";
import { planSoftware, type ZoneInstaller } from "./plan.js";

export interface ReadOptions extends Operation, LoadOptions {
  /** The caller heeds the manifest's `reboot`, which an install itself never does. */
  readonly restartsAfterwards?: boolean;
  /** `planZones` of `gharial/zone`. Without it, the manifest's zones are left out. */
  readonly zones?: ZoneInstaller;
}

/** Reads a manifest, or throws all its mistakes at once. */
export async function readManifest(
  manifest: string | ManifestDocument,
  options: ReadOptions,
): Promise<ManifestDocument> {
  const { log, signal, profiles } = options;
  const { document, profile, problems, notices } =
    typeof manifest === "string"
      ? await inspectForInstall(manifest, { profiles })
      : withInstallRules({ document: manifest, problems: [], notices: [] });
  if (profile && typeof manifest === "string") throw notAManifest(manifest);
  if (document && problems.length === 0) {
    throwProblems([...obstacles(document)]);
    for (const notice of [...notices, ...omissions(document, options)]) log?.warning(describeError(notice));
    return document;
  }
  const more = document ? await packageProblems(document, { log, signal }) : [];
  const isNew = ({ place }: InputError): boolean =>
    !problems.some((known) => known.place?.line === place?.line && known.place?.column === place?.column);
  throwProblems([...problems, ...more.filter(isNew)]);
  throw new Error("a manifest without problems has a document");
}

/** Unknown packages belong in the same report as the other mistakes, if the Debian archive can be asked. */
async function packageProblems(document: ManifestDocument, operation: Operation): Promise<readonly InputError[]> {
  const [base] = document.manifest.software;
  if (base?.type !== "deb" || base.install.length === 0) return [];
  // With a mistaken source left out, we could ask an archive that the user did not mean.
  if (!document.isWhole(["software", 0]) || !document.isWhole(["software", 0, "sources"])) return [];
  using cache = temporaryFolder();
  try {
    await planSoftware(document, { ...operation, cache: cache.path });
    return [];
  } catch (error) {
    operation.signal?.throwIfAborted();
    return error instanceof InputErrors ? error.problems : [];
  }
}
