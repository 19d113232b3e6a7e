import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeEach, expect, test } from "vitest";
import { applyChange, CANARIES, CHANGES, richManifest } from "../support/changes.js";
import { gharial, skipUnlessRoot } from "../support/commands.js";
import { describeImage, differences, identitiesOf } from "../support/trees.js";

beforeEach(skipUnlessRoot);

const folder = mkdtempSync(join(tmpdir(), "gharial-test-"));
const manifest = richManifest(folder);
afterAll(() => rmSync(folder, { recursive: true }));

/** Returns the first step after `target` that was not taken from the cache. */
async function install(image: string, ...args: string[]) {
  writeFileSync(join(folder, "m.yaml"), JSON.stringify(manifest));
  const options = { cwd: folder, env: { GHARIAL_CACHE: join(folder, "cache") } };
  const { status, stdout, stderr } = await gharial(
    ["install", "m.yaml", "--image", image, "--force", "--json", ...args],
    options,
  );
  expect(status, stderr).toBe(0);
  const { steps, errors } = JSON.parse(stdout);
  expect(errors).toEqual([]);
  return steps.slice(2).find(({ cached }) => !cached).name;
}

const compare = (first: string, second: string) =>
  differences(describeImage(join(folder, first)), describeImage(join(folder, second)));

// The tests build on each other.
test("an install from the cache equals the one that filled it, with an identity of its own", async () => {
  expect(await install("cold.img")).toBe("transfer-1");
  expect(await install("cached.img")).toBe("configure");
  expect(compare("cold.img", "cached.img")).toEqual([]);
  for (const image of ["cold.img", "cached.img"]) CANARIES.push(...identitiesOf(join(folder, image)));
  expect(new Set(CANARIES).size).toBe(CANARIES.length);
});

test.each(CHANGES)("a change of %s reruns only what it affects (%#)", async (...change) => {
  applyChange(manifest, folder, change);
  expect(await install("cached.img")).toBe(change[2]);
});

test("after all the changes, the cached result equals a clean build", async () => {
  expect(await install("clean.img", "--no-cache")).toBe("transfer-1");
  expect(compare("clean.img", "cached.img")).toEqual([]);
  expect(compare("cold.img", "cached.img").join("\n")).toMatch(/from-helper[^]*from-module/);
});

test("the cache holds no secret, host name or uuid", () => {
  const grep = (words: string[]) =>
    spawnSync("grep", ["-rlF", ...words.flatMap((word) => ["-e", word]), "cache"], { cwd: folder, encoding: "utf8" })
      .stdout;
  expect(grep(["numdummies=2"])).not.toBe("");
  expect(grep(CANARIES)).toBe("");
  const names = spawnSync("sh", ["-c", "for f in cache/steps/*/*.tar; do tar -tf $f; done"], {
    cwd: folder,
    encoding: "utf8",
    maxBuffer: 1 << 28,
  });
  expect(names.stdout).toContain("./etc/ssh/sshd_config");
  expect(names.stdout).not.toMatch(/ssh_host_|systemd\/random-seed/);
});
