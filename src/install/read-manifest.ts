import { describeError, InputError, InputErrors, throwProblems } from "../base/errors.js";
import { temporaryFolder } from "../base/files.js";
import type { Operation } from "../base/log.js";
import { checkDescription } from "../be/create.js";
import { checkName } from "../be/names.js";
import { checkKernelArguments } from "../boot/arguments.js";
import { menuSettings } from "../configure/boot-menu.js";
import { subjectsOf } from "../configure/questions.js";
import type { ManifestDocument } from "../manifest/document.js";
import { inspectManifest, type LoadOptions, type ManifestReport, notAManifest } from "../manifest/load.js";
import { bringsSystem } from "../manifest/notices.js";
import { BUILD_PLACEHOLDER } from "../manifest/schema/common.js";
import { located, type Path } from "../manifest/source.js";
import { encryptionProblems } from "../keys/manifest.js";
import { rootPoolOf } from "../target/pools.js";
import { layoutProblems } from "../target/rules.js";
import { checkpointProblems } from "./custom/rules.js";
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

/** All that can be found wrong with a manifest offline, by the manifest's own rules and by those of disks and boot. */
export async function inspectForInstall(file: string, options: LoadOptions = {}): Promise<ManifestReport> {
  return withInstallRules(await inspectManifest(file, options));
}

function withInstallRules(report: ManifestReport): ManifestReport {
  const { document } = report;
  if (!document) return report;
  const { kernelArguments, description, extraEntries = [] } = menuSettings(document.manifest);
  const problems = [
    ...report.problems,
    ...layoutProblems(document),
    ...encryptionProblems(document, rootPoolOf(document.manifest.target)),
    ...checkpointProblems(document),
    ...placed(document, ["name"], () => checkName(document.manifest.name)),
    ...placed(document, ["system", "kernelArguments"], () => checkKernelArguments(kernelArguments)),
    ...placed(document, ["boot"], () => {
      if (description !== undefined) checkDescription(description);
      for (const entry of extraEntries) {
        checkDescription(entry.titleSuffix);
        checkKernelArguments([...kernelArguments, ...entry.kernelArguments]);
      }
    }),
  ];
  return { ...report, problems };
}

function placed(document: ManifestDocument, path: Path, check: () => void): InputError[] {
  try {
    check();
    return [];
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    return [document.problem(path, error.message, { hint: error.hint })];
  }
}

/** What a valid manifest asks for and an install can neither do nor skip, because another disk would be written or no system would be left. */
export function* obstacles(document: ManifestDocument): Generator<InputError, void> {
  const { build, software, unused } = document.manifest;
  if (build && build.steps.length > 0) {
    yield document.problem(
      ["build"],
      "this is a constructor manifest: it describes how to build media, not an install",
    );
    return;
  }
  const hasSystem = bringsSystem(document);
  const decisive = located(["unused"], unused).filter(
    ([, { decides }]) => decides === "disk" || (decides && !hasSystem),
  );
  for (const [path, { what, decides }] of decisive) {
    const outcome = decides === "disk" ? "another disk could be written" : "no system would be installed";
    yield document.problem(path, `${what} cannot be used, and without it ${outcome}`);
  }
  if (!hasSystem && decisive.length === 0) {
    yield document.problem(["software", 0], "these files need a system under them", {
      hint: "Put an entry of type deb first.",
    });
  }
  for (const [path, entry] of located(["software"], software)) {
    const folders = [
      "destination" in entry ? entry.destination : undefined,
      entry.type === "cpio" ? entry.source : undefined,
    ];
    const placeholder = folders.find((folder) => folder && BUILD_PLACEHOLDER.test(folder));
    if (placeholder) yield document.problem(path, `${placeholder} exists only during a build`);
  }
}

/** What a valid manifest asks for and an install skips, with a warning. */
export function* omissions(
  document: ManifestDocument,
  caller: { restartsAfterwards?: boolean; zones?: unknown } = {},
): Generator<InputError, void> {
  const { reboot, zones, system } = document.manifest;
  if (reboot && !caller.restartsAfterwards)
    yield document.problem(["reboot"], "this machine is not restarted after the install");
  for (const [path, { name }] of located(["zones"], caller.zones ? [] : zones))
    yield document.problem(path, `the zone ${name} is not installed`);
  for (const [path, word] of located(["system", "askAtFirstBoot"], system.askAtFirstBoot)) {
    if (subjectsOf([word]).length > 0) continue;
    const hint = "It can ask for system (all), keyboard, identity, network, location and users.";
    yield document.problem(path, `the first boot has no question about "${word}"`, { hint });
  }
}
