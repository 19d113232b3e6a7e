import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { setPublishers } from "../../src/library/ips.js";
import { bin } from "../support/commands.js";
import { install, workshop } from "./fixtures.js";

/** `site` has `app` 1 and 2, of which 1 is installed. `other`, in a repository of its own, has 3. */
async function twoPublishers() {
  const [shop, second] = [workshop(), workshop()];
  for (const version of [1, 2])
    await shop.publish(`app@${version}`, { app: `${version}` }, "set name=info.keyword value=a value=b");
  await shop.publish("foreign@1", {}, "set name=variant.arch value=sparc");
  await second.publish("//other/app@3");
  await second.publish("//other/tool@1");
  const image = await shop.image();
  await install(image, "app@1");
  const says = async (line: string) => (await shop.pkg(...line.split(" "))).stdout.replace(/[ \t]+/g, " ").trim();
  const addOther = () => setPublishers(image, [{ name: "other", addOrigins: [second.repo] }]);
  return { ...shop, says, addOther, otherRepo: second.repo };
}

test("listings choose and show what the reference's do", async () => {
  const { says, addOther } = await twoPublishers();
  await addOther();
  expect(await says("list -Ha app@latest foreign")).toBe("app 1 i--");
  expect(await says("list -Hn app foreign")).toBe("app (other) 3 ---\napp 2 ---");
  expect(await says("contents -rH -t file -o pkg.shortfmri,path app")).toBe("pkg://site/app@2 app");
  expect(await says("contents -t set -a name=info.*")).toBe("NAME VALUE\ninfo.keyword ['a', 'b']");
  expect(await says("variant -F json debug.x")).toBe('[{"value":"false","variant":"variant.debug.x"}]');
});

test("JSON has values and not their display, and one shape whatever the outcome", async () => {
  const { says, repo } = await twoPublishers();
  const json = async (line: string) => JSON.parse(await says(`${line} --json`));
  const packagingTime = expect.stringMatching(/^\d{4}-.*Z$/);
  expect(await json("info app")).toMatchObject([{ size: 1, branch: null, keywords: ["a", "b"], packagingTime }]);
  expect(Object.keys(await json("install -n app@1"))).toEqual(Object.keys(await json("update -n")));
  expect(await json("freeze app@1")).toMatchObject([{ name: "app", version: "1" }]);
  expect(await json("unfreeze app")).toEqual([{ name: "app" }]);

  const fmri = expect.stringMatching(/^pkg:\/\/site\/app@2/);
  const contents = await bin("pkgrepo", ["contents", "-s", repo, "-t", "file", "--json", "app@2"]);
  expect(JSON.parse(contents.stdout)).toEqual([{ fmri, actions: [expect.stringContaining("path=app")] }]);
  expect(JSON.parse((await bin("pkgrecv", ["-s", repo, "--newest", "--json"])).stdout)).toContainEqual({ fmri });
});

test("a publisher that is down holds up nothing but its own packages, unless it is the only one", async () => {
  const { pkg, repo, otherRepo, addOther, read } = await twoPublishers();
  await addOther();
  rmSync(otherRepo, { recursive: true });
  expect((await pkg("refresh")).status).toBe(3);
  expect(await pkg("update")).toMatchObject({ status: 0, stderr: expect.stringContaining("catalog of other") });
  expect([read("app"), (await pkg("install", "tool")).status]).toEqual(["2", 1]);
  rmSync(join(repo, "pkg5.repository"));
  expect((await pkg("update")).status).toBe(1);
});

test("the publisher of a temporary origin stays known, without the origin", async () => {
  const { says, pkg, otherRepo } = await twoPublishers();
  expect((await pkg("install", "-g", otherRepo, "tool")).status).toBe(0);
  expect(await says("publisher -H -F tsv other")).toBe("other true false true");
});

test("an account without an id does not take one that another asks for", async () => {
  const { publish, image, read } = workshop();
  await publish("base@1", { "etc/group": "root::0:\n" }, "group groupname=any", "group groupname=fixed gid=100");
  await install(await image(), "base");
  expect(read("etc/group")).toBe("root::0:\nfixed::100:\nany::101:\n");
});

test("the JSON whose members no type declares keeps them", async () => {
  const { publish, image, pkg } = workshop();
  await publish("app@1", { "opt/app": "1" }, "set name=pkg.summary value=App");
  await image();
  const membersOf = async (...args: string[]) =>
    Object.keys([JSON.parse((await pkg(...args, "--json")).stdout)].flat()[0]);
  const including = (names: string) => expect.arrayContaining(names.split(/\s+/));
  await pkg("install", "app");
  expect(await membersOf("contents", "app")).toEqual(including("path"));
  expect(await membersOf("search", "-l", "app")).toEqual(
    including("search.match_type action.name search.match pkg.shortfmri"),
  );
});
