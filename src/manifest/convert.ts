import { formatManifest, formatProfile } from "./format.js";
import type { Manifest } from "./schema/manifest.js";
import type { Profile } from "./schema/profile.js";

export const SYNTAXES = ["yaml", "xml"] as const;
export type Syntax = (typeof SYNTAXES)[number];

/** The text of a manifest or a profile. Reading it gives the same settings again. */
export async function formatAs(syntax: Syntax, settings: Manifest | Profile): Promise<string> {
  if ("software" in settings) {
    return syntax === "yaml"
      ? formatManifest(settings)
      : (await import("./xml/write/manifest.js")).formatManifestXml(settings);
  }
  return syntax === "yaml"
    ? formatProfile(settings)
    : (await import("./xml/write/profile.js")).formatProfileXml(settings);
}
