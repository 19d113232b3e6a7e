import { readdirSync } from "node:fs";
import { join } from "node:path";
import { readIfPresent, writeFileAtomic } from "../../base/files.js";
import { sha256, sha256OfFile } from "../../base/hash.js";
import type { HostApt } from "./host-apt.js";
import type { DebPackage } from "./package.js";

const FORMAT = 1;

/**
 * Spares apt the second or two that it needs to load the lists and resolve, while the question is the last one
 * and the signed release files, which name every list by its hash, are unchanged.
 */
export async function rememberResolution(
  apt: HostApt,
  question: unknown,
  resolve: () => Promise<DebPackage[]>,
): Promise<DebPackage[]> {
  const lists = join(apt.folder, "lists");
  const releases = readdirSync(lists).filter((name) => name.endsWith("Release"));
  const key = JSON.stringify([FORMAT, question, releases.sort().map((name) => sha256OfFile(join(lists, name)))]);

  // The first line vouches for both the key and the answer, so damage is only a miss.
  const file = join(apt.folder, "resolution");
  const [seal, remembered = ""] = (readIfPresent(file) ?? "").split("\n");
  if (seal === sha256(key + remembered)) return JSON.parse(remembered) as DebPackage[];

  const packages = await resolve();
  const answer = JSON.stringify(packages);
  writeFileAtomic(file, `${sha256(key + answer)}\n${answer}`, { sync: false });
  return packages;
}
