import { expect, test } from "vitest";
import { GharialError } from "../../src/base/errors.js";
import { explain, Journal } from "../../src/dialogue/task.js";

const numbered = (count) => Array.from({ length: count }, (_, index) => `line ${index + 1}`).join("\n");

test("a job's log says which lines it leaves out, and where it cuts one", () => {
  const journal = new Journal(() => undefined);
  journal.log({ message: numbered(1500) });
  expect(journal.lines.slice(0, 2)).toEqual([expect.stringContaining("Lines 1 to 1200"), "line 1201"]);
  journal.log({ message: "x".repeat(1000) });
  expect(journal.lines.at(-1)).toMatch(/x\[\.\.\.\]$/);
});

test("an explanation marks what it leaves out, and keeps the hint of its cause", () => {
  const cause = new GharialError("inner", numbered(20), { hint: "Do this." });
  expect(explain(new GharialError("outer", "it failed", { cause }))).toMatch(
    /^it failed: line 1\n\[\.\.\.\]\nline 16\n.*line 20\nDo this\.$/s,
  );
});
