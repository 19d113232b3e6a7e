import fc from "fast-check";
import { expect, test } from "vitest";
import { InputError } from "../../src/base/errors.js";
import { PlainRegex } from "../../src/ips/python/plain-regex.js";
import { PythonRegex } from "../../src/ips/python/regex.js";
import { splitShellWords } from "../../src/ips/python/shell-words.js";
import { unifiedDiff } from "../../src/ips/python/unified-diff.js";
import { tool } from "../support/commands.js";
import { folderWith, lines } from "./fixtures.js";

const SEEDED = { seed: 11, numRuns: 500 };
const textOf = (...pieces: string[]) => fc.string({ unit: fc.constantFrom(...pieces), maxLength: 12 });

test.each([
  ["a named group", "(?P<dir>[^/]+)/(?P=dir)", "\\g<dir>", "lib/lib/x", "lib/x"],
  ["the whole match", "b+", "[\\g<0>]", "abbc", "a[bb]c"],
  ["a dollar in the replacement", "a", "$&$1", "a", "$&$1"],
  ["a group that took no part", "(a)|(b)", "<\\1\\2>", "ab", "<a><b>"],
  ["a group from an earlier turn", "(?:(a)|b)+", "\\1", "ab", "a"],
  ["a reference to an unset group", "(a)?b\\1", "x", "b", "b"],
  ["a condition", "(<)?\\w+(?(1)>)", "x", "<a> b>", "x x>"],
  ["empty matches", "x*", "-", "abxd", "-a-b--d-"],
  ["Unicode classes", "\\w\\d", "x", "é٣", "x"],
  ["the ASCII flag", "(?a)\\w", "x", "éa", "éx"],
  ["a flag for a part", "(?i:a)b", "x", "Ab AB", "x AB"],
  ["the verbose flag", "(?x) a b # c", "x", "ab", "x"],
  ["a count without a minimum", "a{,2}b", "x", "aaab", "ax"],
  ["a bracket that leads a set", "[]a]+", "x", "a]b", "xb"],
  ["a possessive repeat", "a++a", "x", "aaa", "aaa"],
  ["an end before the last newline", "a$", "x", "a\n", "x\n"],
  ["the very start and end", "\\Aa|a\\Z", "x", "aaa", "xax"],
  ["a character beyond 16 bits", "^.$", "x", "😀", "x"],
])("a pattern means what it does in Python: %s", (_, pattern, replacement, text, expected) => {
  expect(new PythonRegex(pattern).replaceAll(text, replacement)).toBe(expected);
});

test.each(["(a", "a)", "[a", "*a", "a**", "\\q", "(?<n>a)", "(?<=a+)b", "a(?i)", "[z-a]", "\\2(a)", "a{2,1}"])(
  "%s is refused, as Python refuses it",
  (pattern) => {
    expect(() => new PythonRegex(pattern)).toThrow("is not a regular expression");
  },
);

test("where both languages agree, a pattern matches as JavaScript's does", () => {
  const { choice } = fc.letrec<{ choice: string; item: string }>((tie) => ({
    choice: fc
      .array(fc.array(tie("item"), { minLength: 1, maxLength: 3 }), { minLength: 1, maxLength: 2 })
      .map((sequences) => sequences.map((items) => items.join("")).join("|")),
    item: fc.oneof(
      { maxDepth: 2 },
      fc.constantFrom("a", "b", ".", "[ab]+", "[^a]", "a+?", "b{1,2}", "ab*", "a(?=b)", "(?<!a)b"),
      tie("choice").map((body) => `(?:${body})+`),
    ),
  }));
  const agrees = fc.property(choice, textOf("a", "b", "c"), (pattern, text) => {
    expect(new PythonRegex(pattern).replaceAll(text, "<\\g<0>>")).toBe(text.replace(new RegExp(pattern, "g"), "<$&>"));
  });
  fc.assert(agrees, SEEDED);
});

test("a plain pattern has the same groups in JavaScript's engine as in ours", () => {
  const pieces = [..."aab/.*+?|^$", "\\.", "\\w", "[^/]", "{1,2}", "(a|)", "(a*)?", "(/.+)?", "(a|b)", "(?!a)", "(.*)"];
  const agrees = fc.property(textOf(...pieces), textOf(..."ab/."), (pattern, text) => {
    const plain = PlainRegex.of(pattern);
    fc.pre(plain?.suits(text) === true);
    // A comment is enough to keep a pattern from being plain.
    const expected = new PythonRegex(`(?#)${pattern}`).match(text);
    expect(plain.match(text)?.slice()).toEqual(expected);
    if (expected) expect(text).toContain(plain.required);
  });
  fc.assert(agrees, { ...SEEDED, numRuns: 3000 });
});

test("a plain pattern with many repeats is stopped too", () => {
  expect(() => new PythonRegex(`${".*".repeat(9)}[!]`).match("a".repeat(100))).toThrow("was stopped");
});

test("any pattern and replacement either work or are refused with a reason", () => {
  const syntax = textOf(..."ab1()[]{}|*+?^$\\.,-<>=!:#", "(?", "(?P<n>", "\\g<");
  const isOrderly = fc.property(syntax, syntax, (pattern, replacement) => {
    try {
      return typeof new PythonRegex(pattern).replaceAll("ab1", replacement) === "string";
    } catch (error) {
      return error instanceof InputError;
    }
  });
  fc.assert(isOrderly, { ...SEEDED, numRuns: 3000 });
});

test("a long value does not stop a sound pattern", () => {
  expect(new PythonRegex("(?:[a-z]+/)*(.*)$").match(`${"usr/".repeat(20_000)}x`)?.[1]).toBe("x");
});

test("quoted words come back as they were", () => {
  const quotings = [
    (word: string) => `'${word.replaceAll("'", `'"'"'`)}'`,
    (word: string) => `"${word.replace(/["\\]/g, "\\$&")}"`,
    (word: string) => word.replace(/./g, "\\$&") || "''",
  ];
  const returns = fc.property(fc.array(textOf(..."a '\"\\$#")), fc.constantFrom(...quotings), (words, quote) => {
    expect(splitShellWords(words.map(quote).join(" "))).toEqual(words);
  });
  fc.assert(returns, SEEDED);
});

test("git applies our differences", () => {
  const text = fc.array(fc.constantFrom(..."abcdefgh"), { maxLength: 40, size: "max" }).map((some) => lines(...some));
  const applies = fc.property(text, text, (from, to) => {
    fc.pre(from !== to);
    const patch = unifiedDiff(from, to).replace("--- \n+++ \n", "--- a/text\n+++ b/text\n");
    const { folder, read } = folderWith({ text: from, patch });
    tool("git", "-C", folder, "apply", "patch");
    expect(read("text")).toBe(to);
  });
  fc.assert(applies, { ...SEEDED, numRuns: 40 });
});
