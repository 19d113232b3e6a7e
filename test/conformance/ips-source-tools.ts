import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { built, check, readJson, unpack } from "./ips-support.js";

/**
 * What the reference implementation, at the commit that the data names, makes of all the real manifests in the order
 * of their paths. Each is the SHA-256 of the formatted files one after another, or of pkgmogrify's output.
 */
const FORMATTED = {
  "-f v2": "240d323ca22d0856bdbe1f0bc360cbf336aab43a48e01919d57e0c9211652a91",
  "-f v1": "fb5eba33b18403baa82a179a50474691137612f4344bf6c927d1bce462e020f5",
  "-u": "c0fbf7c17be147902486a83fcde66aafa424556060c001bb04761d3809f57fb6",
};
const MOGRIFIED = "844de1ea7a4769516282c6e396a64598ecb8f6b3162e57155e477d4b23382c44";

export async function checkSourceTools(data: string, scratch: string) {
  const freshCopy = () => join(unpack(join(data, "real-manifests.tar.gz"), scratch), "real-manifests");
  const original = freshCopy();
  const verdicts = readJson(original, "expected.json");
  const paths = Object.keys(verdicts.files ?? verdicts).sort();
  const run = (cwd: string, name: string, ...options: string[]) =>
    execFileSync(process.execPath, [built(`bin/${name}.js`), ...options, ...paths], { cwd, maxBuffer: 1 << 28 });

  for (const [options, expected] of Object.entries(FORMATTED)) {
    await check(`pkgfmt ${options} of the real manifests`, () => {
      const folder = freshCopy();
      run(folder, "pkgfmt", ...options.split(" "));
      assert.equal(sha256(Buffer.concat(paths.map((path) => readFileSync(join(folder, path))))), expected);
    });
  }
  await check("pkgmogrify -i of the real manifests", () => {
    assert.equal(sha256(run(original, "pkgmogrify", "-i")), MOGRIFIED);
  });
}

const sha256 = (bytes: Buffer) => createHash("sha256").update(bytes).digest("hex");
