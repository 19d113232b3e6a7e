import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { packagePath } from "../../src/base/package.js";

export const built = (path: string) => packagePath("dist", path);

export const library: typeof import("../../src/library/ips.js") = await import(built("lib/ips.js"));

export const tally = { passed: 0, failed: 0 };

/** Counts one case, which fails by throwing. */
export async function check(name: string, verify: () => unknown) {
  try {
    await verify();
    tally.passed++;
  } catch (error) {
    tally.failed++;
    console.log(`FAIL ${name}: ${String(error).slice(0, 1500)}`);
  }
}

export const readJson = (...path: string[]) => JSON.parse(readFileSync(join(...path), "utf8"));

/** Unpacks an archive into a new folder under `parent`. */
export function unpack(archive: string, parent: string) {
  const folder = mkdtempSync(join(parent, "data-"));
  execFileSync("tar", ["-xzf", archive, "-C", folder]);
  return folder;
}
