// An action costs time in proportion to its length, however many lines it is spread over.
import { join } from "node:path";
import { expect, test } from "vitest";
import { bin } from "../support/commands.js";
import { put, workshop } from "./fixtures.js";

/** The processor's seconds, which a busy machine does not stretch. Each command needs about one. */
const wrapper = ["prlimit", "--cpu=10"];

function manifestOf(lines: number, value = "x") {
  const { folder, repo } = workshop();
  const text = `set name=pkg.fmri value=a@1\nset name=many \\\n${`value=${value} \\\n`.repeat(lines)}value=x\n`;
  const file = put(join(folder, "a.p5m"), text);
  return { repo, file };
}

const COMMANDS = {
  pkgsend: ({ repo, file }) => ["publish", "-s", repo, file],
  pkgmogrify: ({ file }) => [file],
  pkgfmt: ({ file }) => [file],
  pkgdiff: ({ file }) => [file, file],
};

test.each(Object.entries(COMMANDS))("%s takes an action of 130,000 lines", async (name, args) => {
  expect(await bin(name, args(manifestOf(130_000)), { wrapper })).toMatchObject({ status: 0, stderr: "" });
});

test.each(Object.entries(COMMANDS))(
  "%s refuses an action of a million lines where it passes the limit",
  async (name, args) => {
    const { status, stderr } = await bin(name, args(manifestOf(1_000_000)), { wrapper });
    expect(status, stderr).toBeGreaterThan(0);
    expect(stderr).toMatch(/^[^\n]*a\.p5m:1310\d\d: the \w+ is longer than 1 MiB\n$/);
  },
);

test("pkgdiff compares two such actions that have no value in common", async () => {
  const files = ["y", "z"].map((value) => manifestOf(130_000, value).file);
  const { status, stdout } = await bin("pkgdiff", files, { wrapper });
  expect([status, stdout.match(/value=y/g).length]).toEqual([1, 130_000]);
});
