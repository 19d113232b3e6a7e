import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Image, manifestPath, Repository } from "../../src/library/ips.js";
import { put, workshop } from "./fixtures.js";

/** An image with `app@1`, laid out as the reference lays one out. */
async function referenceImage() {
  const shop = workshop();
  const { publish, repo, root } = shop;
  const files = { app: "one", "doc facet.doc=true": "doc" };
  const mediated = (version: number) =>
    `link path=lang target=lang${version} mediator=lang mediator-version=${version}`;
  const id = await publish("app@1", files, "license app license=Terms", mediated(1), mediated(2));
  await publish("app@2", { new: "two" });
  const record = (path: string, content: string | Buffer) => put(join(root, "var/pkg", path), content);
  put(join(root, "app"), "one");
  const settings = `[image]\nversion = 4\n[property]\npublisher-search-order = ['site', 'off']\nsend-uuid = False
[authority_off]\ndisabled = True\nalias = None\norigins = ['http://127.0.0.1:1/']
[authority_site]\nsticky = False\nproperty.signature-policy = ignore
origin_info = [{'uri': 'file://${repo}/', 'proxy': '', 'disabled': 'false'}]
[variant]\nvariant.arch = i386\n[facet]\nfacet.doc = False
[mediators]\nlang.version = 1\nlang.version-source = local\nmta.implementation = x\nmta.implementation-source = system\n`;
  record("pkg5.image", settings);
  record("state/installed/catalog.base.C", JSON.stringify({ site: { app: [{ version: String(id.version) }] } }));
  record("state/frozen_dict", '[1,{"app":["pkg:/app@1,5.11","why",1700000000]}]');
  record("state/avoid_set", '[1,{"hello":"avoid","gone":"obsolete"}]');
  const manifest = record(
    `publisher/site/pkg/${manifestPath(id)}`,
    readFileSync(Repository.open(repo).manifestFile(id)),
  );
  return { ...shop, manifest };
}

test("update-format converts an image of the reference, which can then be updated", async () => {
  const { root, pkg, read } = await referenceImage();
  expect((await pkg("list")).stderr).toContain("pkg update-format");
  expect(await pkg("update-format")).toMatchObject({ status: 0, stdout: "Image format updated.\n" });
  expect(await pkg("update-format")).toMatchObject({ status: 4, stdout: "Image format already current.\n" });
  const { config, state } = Image.open(root);
  expect(config).toMatchObject({
    publishers: [
      { name: "site", sticky: false, properties: { "signature-policy": "ignore" } },
      { name: "off", enabled: false, origins: [{ uri: "http://127.0.0.1:1/" }] },
    ],
    properties: { "send-uuid": "False" },
    facets: { "facet.doc": false },
    frozen: { app: { version: "1", comment: "why" } },
    avoided: ["hello"],
  });
  expect([config.mediators, state.mediations]).toEqual(Array(2).fill({ lang: { version: "1" } }));
  expect(existsSync(join(root, "var/pkg/pkg5.image"))).toBe(false);
  await pkg("unfreeze", "app");
  expect((await pkg("update")).status).toBe(0);
  expect([read("new"), existsSync(join(root, "app"))]).toEqual(["two", false]);
});

test("an image that cannot be converted stays the reference's, and a newer one of ours is refused", async () => {
  const { root, pkg, manifest } = await referenceImage();
  rmSync(manifest);
  expect((await pkg("update-format")).stderr).toContain("lacks the manifest of app@1");
  expect(["pkg5.image", "image.json"].map((name) => existsSync(join(root, "var/pkg", name)))).toEqual([true, false]);
  rmSync(join(root, "var/pkg/pkg5.image"));
  put(join(root, "var/pkg/image.json"), '{"version":2}');
  expect((await pkg("update-format")).stderr).toContain("a newer Gharial");
});
