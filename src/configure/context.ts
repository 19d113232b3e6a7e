import type { Operation } from "../base/log.js";
import type { Run } from "../base/run.js";
import type { Tree } from "../base/tree.js";
import type { ManifestDocument } from "../manifest/document.js";

/** What each part of the configuration works from. */
export interface ConfigureContext {
  /** Its files, and a way to run its programs. */
  readonly system: Tree & { readonly run: Run };
  readonly document: ManifestDocument;
  readonly operation: Operation;
}
