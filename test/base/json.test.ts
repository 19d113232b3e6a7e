import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import * as z from "zod/mini";
import { describeError, InputError } from "../../src/base/errors.js";
import { parseJson, StoredFormat, tryParseJson } from "../../src/base/json.js";
import { Tree } from "../../src/base/tree.js";
import { scratch } from "../support/commands.js";

const DEFINITION = {
  name: "the list of disks",
  version: 3,
  schema: z.looseObject({ disks: z.array(z.object({ path: z.string() })) }),
  migrations: {
    1: ({ disk, ...rest }) => ({ ...rest, disks: [disk] }),
    2: (older) => ({ ...older, disks: older.disks.map((path) => ({ path })) }),
  },
};
const FORMAT = new StoredFormat(DEFINITION);

function failureOf(action) {
  try {
    return action();
  } catch (error) {
    return `${error.code}: ${describeError(error)}`;
  }
}

test("every older version is migrated, and unknown members are written back", () => {
  const value = FORMAT.parse('{"version":1,"disk":"a","later":true}', "f");
  expect(FORMAT.stringify(value)).toBe('{"version":3,"disks":[{"path":"a"}],"later":true}');
  expect(FORMAT.parse('{"version":2,"disks":["a"]}', "f")).toEqual({ disks: [{ path: "a" }] });
});

test.each([
  ["", /^damaged-file: f: the list of disks is damaged: .*JSON/],
  ["null", /^damaged-file: f: .*: it is not a JSON object$/],
  ['{"disks":[]}', /^damaged-file: f: .*: it has no version$/],
  ['{"version":0}', /^damaged-file: f: .*: there is no version 0/],
  ['{"version":2,"disks":7}', /^damaged-file: f: /],
  ['{"version":3,"disks":[{"path":1}]}', /^damaged-file: f: .*: "disks.0.path" is missing or wrong$/],
  ['{"version":4}', /^newer-format: f is in format 4, from a newer Gharial$/],
])("%s is refused by the file's name, and is a miss in a cache", (text, said) => {
  expect(failureOf(() => FORMAT.parse(text, "f"))).toMatch(said);
  expect(FORMAT.parseIfUsable(text)).toBeUndefined();
});

test("a format can have its own errors, its own member for the version, and files from before it had one", () => {
  const format = new StoredFormat({
    ...DEFINITION,
    versionMember: "format",
    versionIfAbsent: 1,
    damaged: (file) => new InputError("mine", `bad ${file}`),
    newer: (file, version) => new InputError("mine", `${file} has ${version}`),
  });
  expect(format.encode(format.decode({ disk: "a" }, "f"))).toEqual({ format: 3, disks: [{ path: "a" }] });
  expect(failureOf(() => format.parse("[", "f"))).toBe("mine: bad f");
  expect(failureOf(() => format.decode({ format: 9 }, "f"))).toBe("mine: f has 9");
});

test("a file of another system is named as that system knows it", () => {
  const system = new Tree(scratch());
  expect(FORMAT.read("/disks.json", system)).toBeUndefined();
  writeFileSync(join(system.root, "disks.json"), "{");
  expect(failureOf(() => FORMAT.read("/disks.json", system))).toMatch(/^damaged-file: \/disks.json: /);
});

test("a tool's answer is held to its schema", () => {
  const schema = z.array(z.number());
  expect(parseJson("[1]", schema, "the output of ip")).toEqual([1]);
  expect(failureOf(() => parseJson('[""]', schema, "the output of ip"))).toBe(
    'unexpected-text: cannot understand the output of ip: "0" is missing or wrong',
  );
  expect([undefined, "", "{}", "[2]"].map((text) => tryParseJson(text, schema))).toEqual([
    undefined,
    undefined,
    undefined,
    [2],
  ]);
});
