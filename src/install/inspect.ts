import { InputError } from "../base/errors.js";
import { checkDescription } from "../be/create.js";
import { checkName } from "../be/names.js";
import { checkKernelArguments } from "../boot/arguments.js";
import { menuSettings } from "../configure/boot-menu.js";
import type { ManifestDocument } from "../manifest/document.js";
import { inspectManifest, type LoadOptions, type ManifestReport } from "../manifest/load.js";
import type { Path } from "../manifest/source.js";
import { layoutProblems } from "../target/rules.js";
import { checkpointProblems } from "./custom/rules.js";

/** All that can be found wrong with a manifest offline, by the manifest's own rules and by those of disks and boot. */
export async function inspectForInstall(file: string, options: LoadOptions = {}): Promise<ManifestReport> {
  return withInstallRules(await inspectManifest(file, options));
}

export function withInstallRules(report: ManifestReport): ManifestReport {
  const { document } = report;
  if (!document) return report;
  const { kernelArguments, description = "", extraEntries = [] } = menuSettings(document.manifest);
  const problems = [
    ...report.problems,
    ...layoutProblems(document),
    ...checkpointProblems(document),
    ...placed(document, ["name"], () => checkName(document.manifest.name)),
    ...placed(document, ["system", "kernelArguments"], () => checkKernelArguments(kernelArguments)),
    ...placed(document, ["boot"], () => {
      checkDescription(description);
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
