import { InputError } from "../base/errors.js";
import { checkName } from "../be/names.js";
import { checkKernelArguments } from "../boot/arguments.js";
import type { ManifestDocument } from "../manifest/document.js";
import { inspectManifest, type ManifestReport } from "../manifest/load.js";
import type { Path } from "../manifest/source.js";
import { layoutProblems } from "../target/rules.js";
import { checkpointProblems } from "./custom/rules.js";
import { kernelArgumentsOf } from "./steps/finish.js";

/** All that can be found wrong with a manifest offline, by the manifest's own rules and by those of disks and boot. */
export function inspectForInstall(file: string): ManifestReport {
  const report = inspectManifest(file);
  const { document } = report;
  if (!document) return report;
  const problems = [
    ...report.problems,
    ...layoutProblems(document),
    ...checkpointProblems(document),
    ...placed(document, ["name"], () => checkName(document.manifest.name)),
    ...placed(document, ["system", "kernelArguments"], () =>
      checkKernelArguments(kernelArgumentsOf(document.manifest)),
    ),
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
