import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { describeError } from "../../src/base/errors.js";
import { Tree } from "../../src/base/tree.js";
import { Image } from "../../src/library/ips.js";
import { loadManifest } from "../../src/library/manifest.js";
import { planIps } from "../../src/transfer/ips/plan.js";
import { AUTHORITY, certificate, depot, put, succeeds, workshop } from "./fixtures.js";

const DEBIAN = { type: "deb", suite: "trixie" };

/** Plans the IPS entries of a manifest, which start on its second line, one a line. */
async function plan(folder: string, software: object[], more = "") {
  const entries = software.map((entry) => `  - ${JSON.stringify(entry)}\n`).join("");
  const document = await loadManifest(put(join(folder, "manifest.yaml"), `software:\n${entries}name: test\n${more}`));
  const transfers = [];
  for (const [index, entry] of document.manifest.software.entries()) {
    const context = { document, path: ["software", index], cache: join(folder, "cache"), requiredPackages: [] };
    if (entry.type !== "deb") transfers.push(await planIps(entry, context));
  }
  return transfers;
}

test("ips and p5i entries install with publishers, facets, reject and avoid, from what was downloaded first", async () => {
  const { folder, repo, root, publish, read } = workshop();
  const members = ["app", "unwanted", "shunned"].map((name) => `depend type=group fmri=${name}`);
  await publish("group@1", {}, ...members);
  await publish("app@1", { "opt/app": "app", "opt/manual facet.doc=true": "manual" });
  for (const name of ["unwanted", "shunned", "tool"]) await publish(`${name}@1`, { [`opt/${name}`]: name });
  const { url, requests } = await depot(repo);
  const actions = [
    { action: "avoid", names: ["shunned"] },
    { names: ["group"], reject: ["unwanted"] },
  ];
  const software = [
    DEBIAN,
    { type: "ips", origin: url, facets: { doc: false }, actions },
    { type: "p5i", origins: [`${url}site/p5i/0/tool.p5i`] },
  ];
  const transfers = await plan(folder, software, "publishers: [{ name: site, origins: ['file:///srv/repo'] }]\n");
  expect(transfers.map(({ packages }) => packages.map(({ name }) => name))).toEqual([["app", "group"], ["tool"]]);
  expect(existsSync(root)).toBe(false);

  const context = { progress: () => undefined };
  for (const transfer of transfers) await transfer.download(context);
  for (const transfer of transfers) await transfer.install(new Tree(root), context);
  expect([readdirSync(join(root, "opt")).sort(), read("opt/tool")]).toEqual([["app", "tool"], "tool"]);
  expect(requests.filter((path) => path.includes("/file/"))).toHaveLength(2);
  expect(Image.open(root).config).toMatchObject({
    avoided: ["shunned", "unwanted"],
    publishers: [{ origins: [{ uri: "file:///srv/repo/" }] }],
  });
});

test("a misspelt package, and packages that make no system, are refused while planning", async () => {
  const { folder, publish } = workshop();
  await publish("app@1", { app: "app" });
  const refusal = (...software: object[]) => plan(folder, software).then(String, describeError);
  expect(await refusal(DEBIAN, { type: "ips", origin: "repo", install: ["apq"] })).toMatch(
    /manifest\.yaml:3:.*"apq" matches no package/,
  );
  expect(await refusal({ type: "ips", origin: "repo", install: ["app"] })).toContain("no Debian system");
});

test("signed packages install into an empty target with trustAnchors, and without are refused while planning", async () => {
  const { folder, repo, root, publish, read, pkg } = workshop();
  await publish("system@1", { "usr/sbin/update-initramfs": "tool" });
  certificate(folder, "authority", undefined, AUTHORITY);
  const { key, pem } = certificate(folder, "signer", "authority");
  await succeeds("pkgsign", "-s", repo, "-k", key, "-c", pem, "system");
  const entry = { type: "ips", origin: "repo", install: ["system"] };
  expect(await plan(folder, [entry]).then(String, describeError)).toContain("not trusted");

  const [transfer] = await plan(folder, [{ ...entry, trustAnchors: ["authority.pem"] }]);
  expect(JSON.stringify(transfer.inputs.data)).toContain("BEGIN CERTIFICATE");
  await transfer.install(new Tree(root), { progress: () => undefined });
  expect([read("usr/sbin/update-initramfs"), (await pkg("verify")).status]).toEqual(["tool", 0]);
});
