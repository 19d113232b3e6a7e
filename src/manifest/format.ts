import { stringify } from "yaml";
import type { Manifest } from "./schema/manifest.js";

/** The manifest as YAML, with its defaults filled in. */
export function formatManifest(manifest: Manifest): string {
  return stringify(manifest, { lineWidth: 0, aliasDuplicateObjects: false });
}
