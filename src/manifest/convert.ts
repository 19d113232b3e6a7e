import { formatManifest, formatProfile } from "./format.js";
import type { Manifest, Profile } from "./schema/manifest.js";
import { formatManifestXml } from "./xml/write/manifest.js";
import { formatProfileXml } from "./xml/write/profile.js";

export const SYNTAXES = ["yaml", "xml"] as const;
export type Syntax = (typeof SYNTAXES)[number];

/** The text of a manifest or a profile. Reading it gives the same settings again. */
export function formatAs(syntax: Syntax, settings: Manifest | Profile): Promise<string> {
  const format = (): string => {
    if ("software" in settings) return syntax === "yaml" ? formatManifest(settings) : formatManifestXml(settings);
    return syntax === "yaml" ? formatProfile(settings) : formatProfileXml(settings);
  };
  return Promise.resolve().then(format);
}
