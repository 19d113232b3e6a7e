import { InputError, InputErrors, throwProblems } from "../base/errors.js";
import { type DecodedText, readTextFile } from "../base/text.js";
import { ManifestDocument } from "./document.js";
import { brokenRules, notices } from "./rules.js";
import { manifestSchema } from "./schema/manifest.js";
import { validate } from "./validate.js";
import { LIMITS, readYaml } from "./yaml.js";

export interface ManifestReport {
  /** With problems, only the sound parts of the manifest: good for finding more mistakes, and for nothing else. */
  readonly document: ManifestDocument | undefined;
  readonly problems: readonly InputError[];
  readonly notices: readonly InputError[];
}

/** Reads a manifest, or throws `InputErrors` with all its mistakes. */
export function loadManifest(file: string): ManifestDocument {
  const { document, problems } = inspectManifest(file);
  throwProblems(problems);
  if (!document) throw new Error("a manifest without problems has a document");
  return document;
}

/** Finds all that can be found wrong offline, and throws none of it. */
export function inspectManifest(file: string): ManifestReport {
  try {
    return inspectText(file, readTextFile(file, LIMITS.bytes));
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    return { document: undefined, problems: error instanceof InputErrors ? error.problems : [error], notices: [] };
  }
}

function inspectText(file: string, source: DecodedText): ManifestReport {
  const { root, problems } = readYaml(file, source);
  if (root.value === null) throw new InputError("invalid-value", "the manifest is empty", { place: { file } });
  const checked = validate(manifestSchema, root, { name: "unnamed", software: [{ type: "deb" }] });
  problems.push(...checked.problems);
  const document = checked.value && new ManifestDocument(checked.value, file, root);
  if (document) problems.push(...brokenRules(document));
  return { document, problems, notices: document && problems.length === 0 ? [...notices(document)] : [] };
}
