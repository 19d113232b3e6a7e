export { formatAs, type Syntax } from "./convert.js";
export type { ManifestDocument } from "./document.js";
export { formatManifest } from "./format.js";
export { inspectManifest, type LoadOptions, loadManifest, type ManifestReport } from "./load.js";
export { MANIFEST_VERSION, type Manifest, type ManifestInput, manifestJsonSchema } from "./schema/manifest.js";
export type { Profile } from "./schema/profile.js";
export { withoutSecrets } from "./secrets.js";
