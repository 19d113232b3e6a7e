export { formatAs, type Syntax } from "../manifest/convert.js";
export type { ManifestDocument } from "../manifest/document.js";
export { formatManifest } from "../manifest/format.js";
export { inspectManifest, type LoadOptions, loadManifest, type ManifestReport } from "../manifest/load.js";
export type { Profile } from "../manifest/schema/manifest.js";
export {
  MANIFEST_VERSION,
  type Manifest,
  type ManifestInput,
  manifestJsonSchema,
} from "../manifest/schema/manifest.js";
export { withoutSecrets } from "../manifest/secrets.js";
