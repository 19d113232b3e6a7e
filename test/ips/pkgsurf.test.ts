import { expect, test } from "vitest";
import { succeeds, workshop } from "./fixtures.js";

/** Only `changed` has other content in the second build, and `stamped` another attribute. */
async function build(version: string) {
  const shop = workshop();
  const needs = (name: string) => `depend type=require fmri=pkg:/${name}@${version}`;
  await shop.publish(`same@${version}`, { same: "same" });
  await shop.publish(`above-same@${version}`, {}, needs("same"));
  await shop.publish(`changed@${version}`, { changed: version }, needs("same"));
  await shop.publish(`above-changed@${version}`, {}, needs("changed"));
  await shop.publish(`stamped@${version}`, {}, `set name=build value=${version}`);
  return shop;
}

async function namesAt(version: string, repo: string) {
  const rows = (await succeeds("pkgrepo", "-s", repo, "list", "-H")).split("\n");
  return rows.filter((row) => row.includes(` ${version}`)).map((row) => row.split(/ +/)[1]);
}

test("unchanged packages get their earlier versions, and the dependencies on them follow", async () => {
  const earlier = await build("1.0");
  const { repo, image, pkg, read } = await build("2.0");
  await succeeds("pkgsurf", "-s", repo, "-r", earlier.repo);
  expect(await namesAt("1.0", repo)).toEqual(["above-same", "same"]);
  expect(await namesAt("2.0", repo)).toEqual(["above-changed", "changed", "stamped"]);
  await succeeds("pkgrepo", "-s", repo, "verify");
  await image();
  expect((await pkg("install", "above-changed")).status).toBe(0);
  expect(["same", "changed"].map(read)).toEqual(["same", "2.0"]);
});

test("-n changes nothing, -i passes over an attribute, and -c holds a package", async () => {
  const earlier = await build("1.0");
  const { repo } = await build("2.0");
  const options = ["-s", repo, "-r", earlier.repo, "-p", "site", "-i", "build", "-c", "same"];
  expect(await succeeds("pkgsurf", "-n", ...options)).toContain("Would replace stamped@2.0");
  expect(await namesAt("1.0", repo)).toEqual([]);
  await succeeds("pkgsurf", ...options);
  expect(await namesAt("1.0", repo)).toEqual(["stamped"]);
});

test("a conditional dependency still applies when its predicate goes back to an earlier version", async () => {
  const shops = [workshop(), workshop()];
  for (const [build, shop] of shops.entries()) {
    await shop.publish("extra@1", { extra: "extra" });
    await shop.publish(`same@1-${build}`, { same: "same" });
    await shop.publish(
      `app@1-${build}`,
      { app: `${build}` },
      `depend type=conditional fmri=extra predicate=same@1-${build}`,
    );
  }
  const [earlier, { repo, image, pkg, read }] = shops;
  await succeeds("pkgsurf", "-s", repo, "-r", earlier.repo);
  await image();
  expect((await pkg("install", "same", "app")).status).toBe(0);
  expect(read("extra")).toBe("extra");
});
