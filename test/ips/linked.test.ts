import { cpSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { changeImage, createImage, Image } from "../../src/library/ips.js";
import { attachedChild, recordChild } from "../../src/ips/linked/attach.js";
import { bin } from "../support/commands.js";
import {
  AUTHORITY,
  certificate,
  install,
  listen,
  payloadsIn,
  put,
  relay,
  succeeds,
  treeOf,
  workshop,
  depot,
} from "./fixtures.js";

const SYNCED = "depend type=parent fmri=feature/package/dependency/self";

const versionsIn = (root: string) =>
  Image.open(root)
    .packages.map(({ name, version }) => `${name}@${version.short}`)
    .sort()
    .join(" ");

/** A parent with `core`, which is synced, and `tool`, which is not. Its children have no publisher of their own. */
async function family(...names: string[]) {
  const shop = workshop();
  const { publish, folder, root } = shop;
  for (const version of [1, 2]) {
    await publish(`core@${version}`, { core: `core ${version}` }, SYNCED);
    await publish(`tool@${version}`, { tool: `tool ${version}` });
  }
  const image = await shop.image();
  const roots = names.map((name) => join(folder, name));
  for (const child of roots) await createImage(child);
  const children = Object.fromEntries(names.map((name, index) => [`system:${name}`, roots[index]]));
  for (const [name, path] of Object.entries(children)) recordChild(image, name, path);
  const reachable = Object.entries(children).map(([name, path]) => attachedChild(name, path));
  const open = async () => ({ reachable, unreachable: [], [Symbol.asyncDispose]: async () => undefined });
  const change = (kind, patterns: string[], options = {}) =>
    changeImage(image, { kind, patterns }, { children: open, ...options });
  await change("install", ["core@1", "tool@1"], { recursion: {} });
  const state = () => [root, ...roots].map(versionsIn);
  return { ...shop, image, roots, change, open, state };
}

test("a child follows its parent as far as its parent dependencies demand, forwards and back", async () => {
  const { change, state, roots } = await family("a");
  await change("update", ["core", "tool"]);
  expect(state()).toEqual(["core@2 tool@2", "core@2 tool@1"]);
  expect(readFileSync(join(roots[0], "core"), "utf8")).toBe("core 2");
  await change("update", ["core@1"]);
  expect(state()).toEqual(["core@1 tool@2", "core@1 tool@1"]);
  await expect(change("uninstall", ["core"])).rejects.toMatchObject({
    code: "no-solution",
    message: expect.stringContaining("system:a"),
  });
  expect(state()).toEqual(["core@1 tool@2", "core@1 tool@1"]);
  await change("uninstall", ["core"], { recursion: {} });
  expect(state()).toEqual(["tool@2", "tool@1"]);
});

test("-r, -z and -Z choose the children, and a plan shows each of them", async () => {
  const { pkg, state, roots } = await family("a", "b", "c");
  const plan = JSON.parse((await pkg("update", "-n", "--parsable=0", "-r", "-Z", "b", "tool")).stdout);
  expect(plan["child-images"].map((child) => [child["image-name"], child["change-packages"].length])).toEqual([
    ["system:a", 1],
    ["system:c", 1],
  ]);
  expect(state()).toEqual(Array(4).fill("core@1 tool@1"));

  expect((await pkg("update", "-r", "-z", "a")).stdout).toContain("In the child image system:b:");
  expect(state()).toEqual(["core@2 tool@2", "core@2 tool@2", "core@2 tool@1", "core@2 tool@1"]);
  expect((await pkg("update", "-C", "0")).status, "only children have anything to do").toBe(0);
  expect(state()).toEqual(Array(4).fill("core@2 tool@2"));
  expect((await pkg("update")).status).toBe(4);
  expect(await succeeds("pkg", "-R", roots[2], "history", "-H", "-o", "operation")).toBe("update\nupdate\n");

  expect(await pkg("install", "-r", "-z", "d", "tool")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("no child image d"),
  });
  for (const flags of ["-z a", "-r -z a -Z b", "-C many"])
    expect((await pkg("install", ...flags.split(" "), "tool")).status, flags).toBe(2);
});

test.each([
  [1, 1],
  [2, 2],
  [0, 3],
])("with -C %i, %i children are at work at once", async (concurrency, expected) => {
  const { change, roots, repo } = await family("a", "b", "c");
  const { url } = await depot(repo);
  let waiting = 0;
  let most = 0;
  for (const root of roots) {
    const slow = await listen((request, response) => {
      if (!request.url.endsWith("catalog.attrs")) return relay(url + request.url.slice(1), response);
      most = Math.max(most, ++waiting);
      setTimeout(
        () =>
          relay(
            url + request.url.slice(1),
            response.on("finish", () => waiting--),
          ),
        150,
      );
    });
    const child = Image.open(root);
    const [publisher] = child.config.publishers;
    child.saveConfig({ ...child.config, publishers: [{ ...publisher, origins: [{ uri: slow }] }] });
  }
  await change("update", ["tool"], { recursion: {}, concurrency });
  expect(most).toBe(expected);
});

test("a child on its own keeps to what its parent has", async () => {
  const { roots, repo, publish, change } = await family("a");
  await publish("addon@1", {}, "depend type=parent fmri=tool@2");
  const pkg = (...args: string[]) => bin("pkg", ["-R", roots[0], ...args]);
  await pkg("set-publisher", "-g", repo, "site");
  expect((await pkg("update")).status).toBe(0);
  expect(versionsIn(roots[0])).toBe("core@1 tool@2");
  expect((await pkg("install", "core@2")).stderr).toContain(
    "core@2 must be the same as in the parent image, which has 1",
  );
  expect((await pkg("install", "addon")).stderr).toContain("addon@1 needs tool@2 in the parent image, which has 1");
  await change("update", ["tool"]);
  expect((await pkg("install", "addon")).status).toBe(0);
});

test("a child's incorporation moves with a synced package, and a facet that unlocks it is inherited", async () => {
  const { publish, change, state, roots, image, open } = await family("a");
  for (const version of [1, 2]) {
    await publish(`entire@${version}`, {}, `depend type=incorporate fmri=core@${version} facet.version-lock.core=true`);
  }
  await change("install", ["entire@1"], { recursion: {} });
  await change("update", ["entire@2"]);
  expect(state()).toEqual(Array(2).fill("core@2 entire@2 tool@1"));

  const facets = { "facet.version-lock.*": false, "facet.doc": false };
  await changeImage(image, { kind: "change-facet", facets }, { children: open });
  await change("update", ["core@1"]);
  expect(state()).toEqual(Array(2).fill("core@1 entire@2 tool@1"));
  await succeeds("pkg", "-R", roots[0], "change-facet", "version-lock.core=True");
  expect(await succeeds("pkg", "-R", roots[0], "facet", "-H", "-m", "-F", "tsv")).toBe(
    "facet.version-lock.core\tFalse\tparent\tFalse\nfacet.version-lock.core\tTrue\tlocal\tTrue\n",
  );
});

test("a damaged payload, a lock or a licence in one child leaves every image as it was", async () => {
  const { publish, change, root, roots, repo } = await family("a", "b");
  const old = payloadsIn(repo);
  await publish("extra@1", { "for-b variant.b=true": "only b gets this" });
  await changeImage(Image.open(roots[1]), { kind: "change-variant", variants: { "variant.b": "true" } });
  put(
    payloadsIn(repo).find((file) => !old.includes(file)),
    "not gzip",
  );
  const trees = () => [root, ...roots].map((one) => treeOf(one) + versionsIn(one));
  const before = trees();
  await expect(change("install", ["core@2", "extra"], { recursion: {} })).rejects.toThrow("system:b");
  {
    using _lock = Image.open(roots[0]).lock();
    await expect(change("update", ["core"])).rejects.toMatchObject({ code: "image-locked" });
  }
  await publish("terms@1", { terms: "Terms" }, "license terms license=terms must-accept=true variant.b=true");
  await expect(change("install", ["terms"], { recursion: {} })).rejects.toMatchObject({ code: "licence" });
  expect(trees()).toEqual(before);
});

test("a child trusts what its parent trusts, for the parent's publishers", async () => {
  const { folder, repo, root, change, state } = await family("a");
  const authority = certificate(folder, "authority", undefined, AUTHORITY);
  const signer = certificate(folder, "signer", "authority");
  await succeeds("pkgsign", "-s", repo, "-k", signer.key, "-c", signer.pem, "core@2");
  put(join(root, "etc/certs/CA/authority.pem"), readFileSync(authority.pem));
  await change("update", ["core"]);
  expect(state()).toEqual(Array(2).fill("core@2 tool@1"));
});

test("images are attached, audited, synced and detached", async () => {
  const { pkg, folder, repo, image } = await family();
  const root = join(folder, "late");
  await install(await createImage(root, { publishers: [{ discover: repo }] }), "core@2");
  expect((await pkg("attach-linked", "-c", "late", root)).stderr).toContain("system:NAME");
  expect((await pkg("attach-linked", "-c", "system:late", root)).status).toBe(0);
  expect(versionsIn(root)).toBe("core@1");
  expect((await pkg("list-linked", "-H")).stdout).toBe(`system:late child ${root}\n`);

  await install(image, "core@2");
  expect(await pkg("audit-linked", "-Ha")).toMatchObject({ status: 52, stdout: "system:late diverged\n" });
  expect((await pkg("sync-linked", "-l", "system:late")).status).toBe(0);
  expect(await pkg("audit-linked", "-Ha")).toMatchObject({ status: 0, stdout: "system:late synced\n" });
  expect((await pkg("sync-linked", "-a")).status).toBe(4);

  expect((await pkg("detach-linked", "-l", "system:late")).status).toBe(0);
  await install(Image.open(root), "core@1");
  expect((await pkg("list-linked", "-H")).stdout).toBe("");
});

test("a copy of a parent leaves the original's children alone", async () => {
  const { pkg, root, roots } = await family("a");
  const copy = `${root}-copy`;
  cpSync(root, copy, { recursive: true });
  const inCopy = (...args: string[]) => bin("pkg", ["-R", copy, ...args]);
  expect((await inCopy("update")).stderr).toContain(`is attached to ${root}`);
  expect((await inCopy("detach-linked", "-a")).status).toBe(0);
  expect(versionsIn(roots[0])).toBe("core@1 tool@1");
  expect(await pkg("audit-linked", "-Ha")).toMatchObject({ status: 0, stdout: "system:a synced\n" });
});

test("a plan that changes only a child's facets is shown and carried out", async () => {
  const { pkg, roots } = await family("a");
  expect(await pkg("change-facet", "-r", "unused=false")).toMatchObject({ status: 0, stderr: "" });
  expect(Image.open(roots[0]).config.facets).toMatchObject({ "facet.unused": false });
});

test("-i and -I let a parent change although a child is damaged", async () => {
  const { pkg, roots, root } = await family("a", "b");
  put(join(roots[0], "var/pkg/state/installed.json"), "{");
  expect((await pkg("update", "core")).stderr).toMatch(/system:a cannot follow.*damaged/);
  expect((await pkg("update", "-i", "a", "core")).status).toBe(0);
  expect((await pkg("update", "-I")).status).toBe(0);
  expect([root, roots[1]].map(versionsIn)).toEqual(["core@2 tool@2", "core@2 tool@1"]);
});

test("a child without boot environments waits while its parent's change does", async () => {
  const { image, change, state } = await family("a");
  await change("update", ["tool"]);
  vi.spyOn(image, "isLive", "get").mockReturnValue(true);
  const environments = { pending: "next", changeInNew: async () => undefined };
  const options = { recursion: {}, bootEnvironments: async () => environments };
  await change("update", [], options);
  expect(state()[1]).toBe("core@1 tool@1");
  await change("update", ["tool"], options);
  expect(state()[1]).toBe("core@1 tool@2");
});

test("a child that is gone fails -r, and is a warning otherwise", async () => {
  const { pkg, roots } = await family("a");
  rmSync(roots[0], { recursive: true });
  expect(await pkg("update", "-r", "core")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("out of reach"),
  });
  expect(await pkg("update", "core")).toMatchObject({ status: 0, stderr: expect.stringContaining("out of reach") });
});
