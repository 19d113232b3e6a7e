import { beforeEach, expect, test } from "vitest";
import { BootEnvironments } from "../../src/library/be.js";
import { bin, skipUnlessRoot } from "../support/commands.js";
import { systemImage } from "../support/pools.js";

beforeEach(skipUnlessRoot);

test("the children of a destroyed boot environment move up to its parent", async () => {
  const pool = await systemImage();
  await using bes = await BootEnvironments.open({ pool });
  const family = async () => Object.fromEntries((await bes.list()).map(({ name, parent }) => [name, parent]));
  for (const [name, from] of Object.entries({ a: "first", b: "a", c: "b", d: "b", e: "c" })) {
    await bes.create(name, { from });
  }

  await bes.destroy("b");
  expect(await family()).toEqual({ first: null, a: "first", c: "a", d: "a", e: "c" });
  await bes.destroy("a");
  await bes.rename("first", "eldest");
  expect(await family()).toEqual({ eldest: null, c: "eldest", d: "eldest", e: "c" });
  const listed = await bin("beadm", ["-r", pool, "list", "-H", "-o", "name,parent"]);
  expect(listed.stdout).toBe("c;eldest\nd;eldest\ne;c\neldest;\n");

  // A rollback without a name goes to the true parent only.
  await bes.activate("c");
  expect((await bin("gharial", ["rollback", "-r", pool])).stderr).toContain("that c came from is not there");
  await bes.destroy("eldest");
  expect(await family()).toEqual({ c: null, d: null, e: "c" });
});
