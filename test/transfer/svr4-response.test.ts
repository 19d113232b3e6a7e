import { join } from "node:path";
import { expect, test } from "vitest";
import { readResponse } from "../../src/transfer/svr4/package.js";
import { put } from "../ips/fixtures.js";
import { scratch } from "../support/commands.js";

const read = (text: string) => readResponse(put(join(scratch(), "response"), Buffer.from(text, "latin1")), "app");

test("a # is part of an answer inside a word or quotes, and begins a comment after quotes", () => {
  expect(read("# caf\xe9\nA=#fff\nB=a#b\nC=\"x # y\" # why\nD=''\n")).toEqual({
    A: "#fff",
    B: "a#b",
    C: "x # y",
    D: "",
  });
});

test.each([
  ["PORT=80 # checked", "may be a comment"],
  ['NAME="two words', "quotes"],
  ['NAME="two" words', "quotes"],
  ["NAME=caf\xe9", "not UTF-8"],
])("the answer %j, which would not arrive as it was meant, is refused with its line", (line, message) => {
  expect(() => read(`A=1\n${line}\nB="b"\n`)).toThrow(new RegExp(`response:2: .*${message}`));
});
