import { readdirSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { describeError } from "../../src/base/errors.js";
import { decodeActions, readPlacedActions } from "../../src/ips/formats/compact-manifest.js";
import { decodeManifest, parsePlaced } from "../../src/ips/formats/manifest.js";
import { openDestination, publishPackage, verifyPackages } from "../../src/library/ips.js";
import { install, OWNED, put, workshop } from "./fixtures.js";

const NAMES = ["path", "mode", "hash", "a", "a.a", "facet.doc", "target"];
const word = fc.oneof(
  {
    weight: 12,
    arbitrary: fc
      .tuple(fc.constantFrom(...NAMES), fc.constantFrom("x", "a", "a=b", "/x", "x/mode=1"))
      .map((pair) => pair.join("=")),
  },
  fc.constantFrom("a=", '"', "a='x mode=1'", "\\", "a=é", "x", "", "\t", "a=x\r", "#"),
);
const line = fc
  .tuple(
    fc.constantFrom("file h", "file h", "dir", "link", "hardlink", "file", " dir", "dirt", "#"),
    fc.array(word, { maxLength: 4 }),
  )
  .map(([type, words]) => [type, "path=p", ...words].join(" "));

function outcome(read) {
  try {
    return read().map(({ action, place }) => ({
      place,
      text: String(action),
      keys: [...action.attributes.keys()],
      entries: [...action.attributes],
      values: [...NAMES, "a=b", "h", "x mode"].map((name) => action.attributes.get(name)),
    }));
  } catch (error) {
    return describeError(error);
  }
}

test("compact actions say what parsed ones say, and the same mistakes are found", () => {
  const agree = (lines: string[]) => {
    const text = lines.join("\n");
    expect(outcome(() => readPlacedActions(Buffer.from(text), "m"))).toEqual(outcome(() => parsePlaced(text, "m")));
    for (const bytes of [Buffer.from(`\ufeff${lines.join("\r\n")}`, "utf16le"), Buffer.from(text, "latin1")])
      expect(outcome(() => decodeActions(bytes, "m"))).toEqual(outcome(() => decodeManifest(bytes, "m")));
  };
  fc.assert(fc.property(fc.array(line, { maxLength: 3 }), agree), { seed: 24, numRuns: 1000 });
});

test("a package of more than one batch is published, installed and verified whole", async () => {
  const { folder, repo, root, image: create } = workshop();
  put(join(folder, "content"), "the same for all");
  const files = Array.from({ length: 8300 }, (_, index) => `file content path=many/${index} ${OWNED} mode=0644`);
  const manifest = decodeActions(Buffer.from(["set name=pkg.fmri value=many@1", ...files].join("\n")), "many");
  await publishPackage(await openDestination(repo), manifest, { folders: [folder] });
  const image = await create();
  await install(image, "many");
  expect(readdirSync(join(root, "many")).length).toBe(8300);
  for (const name of ["0", "8299"]) put(join(root, "many", name), "changed");
  expect((await verifyPackages(image, image.packages)).map(({ action }) => action.key)).toEqual([
    "many/0",
    "many/8299",
  ]);
});
