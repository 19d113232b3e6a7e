import { digestPath } from "../../engine/index.js";
import type { ManifestDocument } from "../../manifest/document.js";
import type { FileSettings } from "../../manifest/schema/system.js";

/** Some of `system.files` as inputs of a step: by path, and with the content of each `source`. */
export async function fileInputs(files: readonly FileSettings[], document: ManifestDocument): Promise<object> {
  const entries: [string, object][] = [];
  for (const { path, source, ...rest } of files) {
    entries.push([path, { ...rest, source: source && (await digestPath(document.hostPath(source))) }]);
  }
  return Object.fromEntries(entries);
}
