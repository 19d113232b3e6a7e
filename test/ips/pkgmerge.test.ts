import { expect, test } from "vitest";
import { bin } from "../support/commands.js";
import { succeeds, workshop } from "./fixtures.js";

const listed = (repo: string) => succeeds("pkgrepo", "-s", repo, "list", "-H");

async function twoBuilds() {
  const x86 = workshop();
  const arm = workshop();
  const merged = workshop();
  await x86.publish("app@1.0", { "bin/app": "x86", "etc/conf": "same", "lib/x86 pkg.merge.blend=arch": "blended" });
  await arm.publish("app@1.0", { "bin/app": "arm", "etc/conf": "same" });
  const options = ["-s", `arch=i386,${x86.repo}`, "-s", `arch=aarch64,${arm.repo}`, "-d", merged.repo];
  return { x86, arm, merged, options };
}

test("two builds become one package, which installs as either", async () => {
  const { merged, options } = await twoBuilds();
  await succeeds("pkgmerge", ...options);
  const manifest = await succeeds("pkgrepo", "-s", merged.repo, "contents", "-m", "app");
  expect(manifest).toContain("set name=variant.arch value=i386 value=aarch64\n");
  expect(manifest.match(/path=\S+(?=.* variant.arch=)/g)).toEqual(["path=bin/app", "path=bin/app"]);
  expect(manifest).not.toContain("blend");
  await succeeds("pkg", "image-create", "--variant", "arch=aarch64", "-p", merged.repo, merged.root);
  await merged.pkg("install", "app");
  expect(["bin/app", "etc/conf", "lib/x86"].map(merged.read)).toEqual(["arm", "same", "blended"]);
});

test("different versions stop the merge before anything is published, unless a pattern avoids them", async () => {
  const { x86, arm, merged, options } = await twoBuilds();
  await x86.publish("tool@1.0");
  await arm.publish("tool@2.0");
  const { status, stderr } = await bin("pkgmerge", options);
  expect(status).toBe(1);
  expect(stderr).toMatch(/tool in the versions 1.0.* and 2.0/);
  expect(await succeeds("pkgmerge", "-n", ...options, "app")).toContain("Would merge pkg://site/app@1.0");
  expect(await listed(merged.repo)).toBe("");
  await succeeds("pkgmerge", ...options, "-p", "site", "!tool");
  expect(await listed(merged.repo)).toMatch(/^site +app .*\n$/);
});

test("every combination of variants needs a source", async () => {
  const { status, stderr } = await bin("pkgmerge", [
    "-s",
    "arch=a,debug=true,x",
    "-s",
    "arch=b,debug=false,y",
    "-d",
    "z",
  ]);
  expect(status).toBe(2);
  expect(stderr).toContain("no source is for variant.arch=a variant.debug=false");
});
