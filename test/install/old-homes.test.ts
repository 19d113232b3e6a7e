import { beforeEach, expect, test } from "vitest";
import { openSystem } from "../../src/be/system.js";
import { matchOldHomes } from "../../src/install/steps/configure.js";
import { skipUnlessRoot, tool } from "../support/commands.js";
import { systemImage, withFiles } from "../support/pools.js";

beforeEach(skipUnlessRoot);

test("users get the ids of their old homes, and a newcomer gets nobody's", async () => {
  const image = await systemImage();
  await withFiles(image, "shared/home", (root) => {
    tool("install", "-d", "-o", "1000", `${root}/ann`);
    tool("install", "-d", "-o", "1001", "-g", "100", `${root}/bob`);
  });
  await using system = await openSystem(image);
  const users = await matchOldHomes(system.pool, [{ name: "new" }, { name: "bob" }, { name: "fixed", uid: 1002 }]);
  expect(users.map(({ uid, gid }) => [uid, gid])).toEqual([
    [1003, undefined],
    [1001, 100],
    [1002, undefined],
  ]);
});
