import type { Operation } from "../base/log.js";
import type { MountedSystem } from "../base/mounted-system.js";
import type { ManifestDocument } from "../manifest/document.js";

/** What each part of the configuration works from. */
export interface ConfigureContext {
  readonly system: MountedSystem;
  readonly document: ManifestDocument;
  readonly operation: Operation;
}
