import { statSync } from "node:fs";
import { readBounded } from "../../../base/text.js";
import { type PlacedAction, parsePlaced } from "../../../ips/formats/manifest.js";
import { COMMENT, decodeSource, type SourceLine, sourceLines } from "../../../ips/formats/source-manifest.js";
import { LIMITS } from "../../../ips/limits.js";
import { usageError } from "../arguments.js";

/** A manifest's actions, and its lines for repeating it. */
export function readManifest(file: string): { placed: PlacedAction[]; lines: SourceLine[] } {
  const stats = statSync(file, { throwIfNoEntry: false });
  if (!stats || stats.isDirectory()) throw usageError(`there is no manifest ${file}`);
  const text = decodeSource(readBounded(file, LIMITS.manifest), file, COMMENT);
  const lines = [...sourceLines(text, file)];
  // Unlike pkgsend, pkgdepend allows spaces behind the backslash that continues a line.
  return { placed: parsePlaced(text.replace(/\\[ \t]+$/gm, "\\"), file), lines };
}

export function checkFolder(path: string): void {
  if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) throw usageError(`there is no folder ${path}`);
}
