import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { setPublishers } from "../../src/ips/index.js";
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
  expect(await membersOf("install", "app")).toEqual(
    including(`version add-packages remove-packages change-packages affect-packages change-variants change-facets
      change-mediators licenses affect-services child-images image-name release-notes create-new-be create-backup-be
      activate-be be-name backup-be-name space-available space-required`),
  );
  expect(await membersOf("info", "app")).toEqual(
    including("name summary state publisher version branch packaging-date last-install-time size fmri"),
  );
  expect(await membersOf("contents", "app")).toEqual(including("path"));
  expect(await membersOf("search", "-l", "app")).toEqual(
    including("search.match_type action.name search.match pkg.shortfmri"),
  );
});
