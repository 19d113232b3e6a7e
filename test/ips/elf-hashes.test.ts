import { createHash } from "node:crypto";
import { appendFileSync, readFileSync, truncateSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { setProperties, verifyPackages } from "../../src/library/ips.js";
import { elfFactsOf } from "../../src/ips/payload/store.js";
import { scratch, tool } from "../support/commands.js";
import { install, put, workshop } from "./fixtures.js";

const PROGRAM = readFileSync("/usr/bin/true");
const factsOf = (file: string) => elfFactsOf(file, readFileSync(file));

function sectionsOf(file: string) {
  const rows = tool("readelf", "--wide", "--sections", file).matchAll(
    /^ +\[ *[1-9]\d*\] (\S+) +(\S+) +\w+ (\w+) (\w+)/gm,
  );
  return [...rows].map(([, name, type, offset, size]) => ({ name, type, offset: parseInt(offset, 16), size }));
}

test("the ELF hash is that of the sections as readelf finds them, read whole or in pieces", () => {
  const hash = createHash("sha1");
  for (const { name, type, offset, size } of sectionsOf("/usr/bin/true")) {
    if ([".plt", ".rela.plt", ".comment"].includes(name)) continue;
    hash.update(
      type === "NOBITS"
        ? Buffer.from(size.padStart(16, "0"), "hex")
        : PROGRAM.subarray(offset, offset + parseInt(size, 16)),
    );
  }
  const expected = {
    elfarch: process.arch === "arm64" ? "aarch64" : "i386",
    elfbits: "64",
    elfhash: hash.digest("hex"),
  };
  expect([factsOf("/usr/bin/true"), elfFactsOf("/usr/bin/true", undefined)]).toEqual([expected, expected]);
});

test("a damaged ELF file is published like any other file", () => {
  const file = put(join(scratch(), "program"), PROGRAM);
  truncateSync(file, 5000);
  expect(factsOf(file)).toBeUndefined();
  const place = fc.oneof(
    fc.integer({ min: 4, max: 63 }),
    fc.integer({ min: PROGRAM.length - 2000, max: PROGRAM.length - 1 }),
  );
  const survives = (edits: [number, number][]) => {
    const bytes = Buffer.from(PROGRAM);
    for (const [at, byte] of edits) bytes[at] = byte;
    expect(factsOf(put(file, bytes))?.elfhash ?? "").toMatch(/^([0-9a-f]{40})?$/);
  };
  fc.assert(fc.property(fc.array(fc.tuple(place, fc.nat(255))), survives), { seed: 24, numRuns: 200 });
});

test.each([
  ["default", "2"],
  ["when-required", "1"],
])("with content-update-policy %s, a file that would run the same ends as version %s", async (policy, last) => {
  const { publish, image: create, root } = workshop();
  const withTrailer = (text: string) => Buffer.concat([PROGRAM, Buffer.from(text)]);
  const changed = withTrailer("3");
  changed[sectionsOf("/usr/bin/true").find(({ name }) => name === ".text").offset] ^= 1;
  await publish("app@1", { app: withTrailer("1") });
  await publish("app@2", { app: withTrailer("2") });
  await publish("app@3", { "app mode=0755": withTrailer("2") });
  await publish("app@4", { app: changed });
  const image = await create();
  setProperties(image, [{ kind: "set", name: "content-update-policy", values: [policy] }]);
  const trailer = () => readFileSync(join(root, "app")).subarray(PROGRAM.length).toString();
  for (const version of [1, 2, 3]) await install(image, `app@${version}`);
  expect(image.manifest(image.packages[0]).at(-1).get("elfbits")).toBe("64");
  expect([trailer(), await verifyPackages(image, image.packages)]).toEqual([last, []]);
  appendFileSync(join(root, "app"), "tampered");
  expect(await verifyPackages(image, image.packages)).toHaveLength(1);
  await install(image, "app@4");
  expect(trailer()).toBe("3");
});
