import { expect, test } from "vitest";
import {
  linesOf,
  matchAllGroups,
  matchGroups,
  nonEmpty,
  required,
  requireGroups,
  splitFields,
  splitOnce,
  wordsOf,
} from "../../src/base/parse.js";

test("a record with too few fields is an error that quotes it", () => {
  expect(splitFields("a::c:d", ":", 3, "a line")).toEqual(["a", "", "c", "d"]);
  expect(() => splitFields("a:b", ":", 3, "a line")).toThrow('cannot understand a line: "a:b"');
  expect(splitOnce("a=b=c", "=")).toEqual(["a", "b=c"]);
  expect(splitOnce("a", "=")).toEqual(["a", undefined]);
});

test("the groups that are counted must take part in the match, and later ones need not", () => {
  expect(matchGroups("a", /(a)(b)?/, 1)).toEqual(["a", undefined]);
  expect(() => matchGroups("a", /(a)(b)?/, 2)).toThrow("without one of its first 2 groups");
  expect(matchGroups("x", /(a)/, 1)).toBeUndefined();
  expect(() => requireGroups("x", /(a)/, 1, "the version")).toThrow('cannot understand the version: "x"');
  expect(matchAllGroups("a1 a2", /a(\d)/g, 1)).toEqual([["1"], ["2"]]);
});

test("text that is not there has no lines, words or matches", () => {
  expect([linesOf(undefined), wordsOf(undefined), matchAllGroups(undefined, /()/g, 1)]).toEqual([[], [], []]);
  expect(linesOf("a b\n\nc\n")).toEqual(["a b", "c"]);
  expect(wordsOf(" a\tb\n")).toEqual(["a", "b"]);
});

test("what must be there is named when it is not", () => {
  expect(required("", "the name")).toBe("");
  expect(() => required(undefined, "the name")).toThrow("the name is missing");
  expect(() => nonEmpty([], "boot disks")).toThrow("there are no boot disks");
});
