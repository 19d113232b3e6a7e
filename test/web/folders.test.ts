import fc from "fast-check";
import { expect, test } from "vitest";
import { countBeneath, summarize, toFolderTree } from "../../src/web/console/folders.js";
import { familyTree } from "../../src/web/console/pages/environments.js";

test("a summary accounts for each changed path once, and fits its room", () => {
  const path = fc.array(fc.constantFrom("a", "b", "c", "d"), { maxLength: 5 }).map((names) => `/${names.join("/")}`);
  const file = fc.record({ path, change: fc.constantFrom("added", "removed", "modified") });
  const files = fc.uniqueArray(file, { selector: (one) => one.path, size: "large" });
  const holds = fc.property(files, fc.integer({ min: 5, max: 40 }), (changes, room) => {
    const entries = summarize(toFolderTree(changes), room);
    const counts = entries.map(({ node, isSum }) => (node.change ? 1 : 0) + (isSum ? countBeneath(node) : 0));
    expect(counts.reduce((sum, count) => sum + count, 0)).toBe(changes.length);
    expect(entries.filter(({ node }) => node.path !== "").length).toBeLessThanOrEqual(room);
  });
  fc.assert(holds, { seed: 1 });
});

test("a family tree leaves nobody out, even if parents form a ring", () => {
  const all = ["a b", "b a", "c", "d c"]
    .map((pair) => pair.split(" "))
    .map(([name, parent = null]) => ({ name, parent }));
  expect(familyTree(all).map(({ name, depth }) => `${name}${depth}`)).toEqual(["c0", "d1", "a0", "b1"]);
});
