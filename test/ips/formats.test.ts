import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { readIni } from "../../src/ips/formats/ini.js";
import { parseP5i } from "../../src/ips/formats/p5i.js";
import { readSignedJson, signJson } from "../../src/ips/formats/catalog.js";
import { InputError } from "../../src/base/errors.js";
import { parseAction, parseManifest, readManifestFile, Version } from "../../src/library/ips.js";
import { readTransforms } from "../../src/ips/publish/transform.js";
import { formatExpression, parseQuery } from "../../src/ips/search/query.js";
import { scratch } from "../support/commands.js";
import { put } from "./fixtures.js";

const SEEDED = { seed: 7, numRuns: 500 };
const textOf = (alphabet: string) => fc.string({ unit: fc.constantFrom(...alphabet), maxLength: 30 });

test("versions sort as their numbers do, however large", () => {
  const numbers = fc.array(fc.bigInt({ min: 0n, max: 10n ** 25n }), { minLength: 1, maxLength: 3 });
  const order = (a: bigint[], b: bigint[]) => {
    const at = a.findIndex((part, index) => index < b.length && part !== b[index]);
    return at < 0 ? Math.sign(a.length - b.length) : a[at] < b[at] ? -1 : 1;
  };
  const sorts = fc.property(
    numbers,
    numbers,
    (a, b) => Version.parse(a.join(".")).compare(Version.parse(b.join("."))) === order(a, b),
  );
  fc.assert(sorts, SEEDED);
});

test("any line and any query is either read or refused", () => {
  const copes = (read: (text: string) => unknown) => (text: string) => {
    try {
      read(text);
    } catch (error) {
      expect(error).toBeInstanceOf(InputError);
    }
  };
  fc.assert(
    fc.property(
      textOf(`a= \t'"\\\n/`),
      copes((text) => parseManifest(`file path=a ${text}`)),
    ),
    SEEDED,
  );
  fc.assert(fc.property(textOf(`a:* '"()<>`), copes(parseQuery)), SEEDED);
});

test("a query means the same after its trip to a depot", () => {
  const query = parseQuery(`<"two words" OR depend:require:lib/*> AND <a b>`);
  expect(parseQuery(formatExpression(query.expression))).toEqual(query);
});

test.each([
  ["a byte-order mark and CRLF", (text) => Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`)],
  ["UTF-16", (text) => Buffer.from(`\ufeff${text}`, "utf16le")],
])("a manifest saved with %s reads the same", (_, save) => {
  const file = put(join(scratch(), "a.p5m"), save("# note\nset name=a \\\n    value=é\n"));
  expect(readManifestFile(file).map(({ action }) => String(action))).toEqual(["set name=a value=é"]);
});

test("a malformed or wrongly encoded manifest is refused with its line", () => {
  expect(() => parseManifest("set a=b\n\nfile path='open\n", "x.p5m")).toThrow(/^x\.p5m:3: the quotes/);
  expect(() => parseAction("dir\u00a0path=a")).toThrow(
    expect.objectContaining({ hint: expect.stringContaining("no-break") }),
  );
  const file = put(join(scratch(), "a.p5m"), Buffer.from("# é\nset name=a value=é\n", "latin1"));
  expect(() => readManifestFile(file)).toThrow(/a\.p5m:2: this action is not UTF-8$/);
});

test("settings and transforms in a legacy encoding are refused with their line, but not for a comment", () => {
  const saved = (text: string) => put(join(scratch(), "file"), Buffer.from(text, "latin1"));
  expect(readIni(saved("; é\n[a]\nb = c\n")).get("a")?.get("b")).toBe("c");
  expect(() => readIni(saved("[a]\nb = é\n"))).toThrow("not UTF-8");
  expect(() => readTransforms(saved("<transform set -> set value é>"))).toThrow("not UTF-8");
  expect(() => readTransforms(saved("<transform set -> \\\n"))).toThrow("ends in the middle of a continued line");
});

test.each([{ packages: "app" }, { publishers: [{ name: "a", repositories: [{ origins: "http://a/" }] }] }])(
  "a p5i file with a text where a list belongs is refused (%#)",
  (content) => expect(() => parseP5i(JSON.stringify({ version: 1, ...content }), "x")).toThrow("is not a list"),
);

test("a catalog file has sorted keys and upper-case escapes, and any change to it shows", () => {
  const { text } = signJson({ 9: "é\u001b", 10: "\\u00e9" });
  expect(text).toMatch(/^\{"10":"\\\\u00e9","9":"\\u00E9\\u001B","_SIGNATURE"/);
  expect(readSignedJson(JSON.stringify(JSON.parse(text), undefined, 2), "part")).toHaveProperty("9", "é\u001b");
  expect(() => readSignedJson(text.replace("E9", "E8"), "part")).toThrow("does not match its signature");
});
