import { writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { findTool } from "../../src/base/run.js";
import { checkKernelArguments, joinKernelArguments, splitKernelArguments } from "../../src/boot/arguments.js";
import { formatMainScript, formatMenu, grubQuote } from "../../src/boot/menu.js";
import { formatState, INITIAL_STATE, parseState } from "../../src/boot/state.js";
import { HOST } from "../../src/platform/index.js";
import { scratch, tool } from "../support/commands.js";

const hostile = fc.string({ unit: fc.constantFrom(..."'\"$`{};\\ #-|&<>aé"), minLength: 1 });

test("GRUB accepts the menu whatever the titles hold", ({ skip }) => {
  if (!findTool("grub-script-check")) skip("needs grub-script-check, from grub-common");
  const entries = fc.sample(hostile, { seed: 1, numRuns: 200 }).map((title, index) => ({
    ...{ id: String(index), title, kernel: "k", initramfs: "i" },
    arguments: [title],
    trialArguments: index % 2 ? ["panic=5"] : [],
  }));
  const file = join(scratch(), "grub.cfg");
  writeFileSync(file, formatMainScript(["a", "b"]) + formatMenu(entries, HOST));
  expect(tool("grub-script-check", file)).toBe("");
});

test("a trial's arguments reach the kernel even if the user's end with some for init", () => {
  const entry = { id: "1", title: "t", kernel: "k", initramfs: "i", trialArguments: ["panic=5"] };
  expect(formatMenu([{ ...entry, arguments: ["quiet", "--", "single"] }], HOST)).toContain(
    "'quiet' 'panic=5' '--' 'single'",
  );
});

test("a quoted word reads back as it was, by the shell's rules that GRUB shares", () => {
  const words = fc.sample(hostile, { seed: 2, numRuns: 200 });
  expect(tool("sh", "-c", `printf '%s\\n' ${words.map(grubQuote).join(" ")}`)).toBe(`${words.join("\n")}\n`);
});

test("kernel arguments survive joining and splitting", () => {
  const word = fc.string({ unit: fc.constantFrom(..."ab= ,$"), minLength: 1 });
  fc.assert(
    fc.property(
      fc.array(word),
      (words) => void expect(splitKernelArguments(joinKernelArguments(words))).toEqual(words),
    ),
    { seed: 3 },
  );
});

test.each([
  ["root=/dev/sda1", "one that Gharial sets"],
  // The initramfs splits at every space, quoted or not.
  ['note="a root=/dev/sda1"', "one that Gharial sets"],
  ["a\\b", "backslash"],
  ['a="b', "unclosed quote"],
  ["a".repeat(1401), "limit of 1400 bytes"],
])("bad kernel arguments are refused (%#)", (text, message) => {
  expect(() => checkKernelArguments(splitKernelArguments(text))).toThrow(message);
});

test("the state fits one sector, and reads back after GRUB has changed it", ({ skip }) => {
  const id = "0".repeat(36);
  const state = { slot: "b", generation: 2 ** 31, default: id, once: id, trial: id, timeout: 3600 } as const;
  expect(formatState(state).slice(512)).toBe("#".repeat(512));
  if (!findTool("grub-editenv")) skip("needs grub-editenv, from grub-common");
  const file = join(scratch(), "grubenv");
  writeFileSync(file, formatState(state));
  tool("grub-editenv", file, "set", "gharial_once=");
  expect(parseState(tool("cat", file))).toEqual({ ...state, once: undefined });
});

test("a damaged state reads as the initial one, and a newer one is refused", () => {
  expect(parseState("\0".repeat(1024))).toEqual(INITIAL_STATE);
  expect(() => parseState("gharial_format=2\n")).toThrow("newer Gharial");
});
