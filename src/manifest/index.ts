export type { ManifestDocument } from "./document.js";
export { formatManifest } from "./format.js";
export { inspectManifest, loadManifest, type ManifestReport } from "./load.js";
export { MANIFEST_VERSION, type Manifest, type ManifestInput, manifestJsonSchema } from "./schema/manifest.js";
export { withoutSecrets } from "./secrets.js";
