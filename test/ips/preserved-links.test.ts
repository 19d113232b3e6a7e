import { readdirSync, readlinkSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { tool } from "../support/commands.js";
import { install, workshop } from "./fixtures.js";

const NAMES = ["deleted", "moved", "untouched"];

/** Version 1 is installed. Each link leads to the version's number. */
async function withLinks(attributes: string) {
  const shop = workshop();
  for (const version of [1, 2])
    await shop.publish(
      `app@${version}`,
      {},
      ...NAMES.map((name) => `link path=etc/${name} target=${version} ${attributes}`),
    );
  await install(await shop.image(), "app@1");
  const at = (name: string) => join(shop.root, "etc", name);
  const links = () => Object.fromEntries(readdirSync(at("")).map((name) => [name, readlinkSync(at(name))]));
  rmSync(at("deleted"));
  rmSync(at("moved"));
  symlinkSync("mine", at("moved"));
  return { ...shop, at, links };
}

test("a preserved link stays deleted, or leads where the administrator has led it", async () => {
  const { pkg, links } = await withLinks("preserve=true");
  expect(await pkg("verify")).toMatchObject({ status: 0, stdout: "" });
  expect((await pkg("fix")).status).toBe(4);
  expect(links()).toEqual({ moved: "mine", untouched: "1" });
  expect((await pkg("update")).status).toBe(0);
  expect(links()).toEqual({ moved: "mine", untouched: "2" });
  expect((await pkg("update", "app@1")).status).toBe(0);
  expect(links()).toEqual({ moved: "mine", untouched: "1" });

  expect((await pkg("uninstall", "app")).status).toBe(0);
  expect((await pkg("install", "app")).status).toBe(0);
  expect(links()).toEqual({ deleted: "2", moved: "2", untouched: "2" });
});

test.each(["", "preserve=false"])("a link with %j comes back", async (attributes) => {
  const { pkg, links } = await withLinks(attributes);
  expect((await pkg("verify")).status).toBe(1);
  expect((await pkg("fix")).status).toBe(0);
  expect(links()).toEqual({ deleted: "1", moved: "1", untouched: "1" });
});

test("a file in a preserved link's place outlasts an update, and a fix salvages it", async () => {
  const { pkg, read, root, at, links } = await withLinks("preserve=true");
  writeFileSync(at("deleted"), "precious");
  expect((await pkg("update")).status).toBe(0);
  expect(read("etc/deleted")).toBe("precious");
  expect((await pkg("verify")).stdout).toContain("should be 'symbolic link'");
  expect((await pkg("fix")).status).toBe(0);
  expect(links()).toEqual({ deleted: "2", moved: "mine", untouched: "2" });
  expect(tool("grep", "-rh", "precious", join(root, "var/pkg/lost+found"))).toBe("precious\n");
});
