import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { instance, save, withLines } from "../manifest/support.js";
import { bin, gharial, scratch, skipUnlessRoot } from "../support/commands.js";
import { serveFolder } from "../support/http.js";
import { systemImage } from "../support/pools.js";

const FIELDS = ["code", "message", "place", "hint"];
const manyUnknownKeys = () => save(withLines(Array.from({ length: 4500 }, (_, n) => `key${n}: 1`).join("\n")));

describe("with --json, a failure is JSON", () => {
  test.each([
    ["gharial", "status -r absent.img", 2],
    ["gharial", "update -r absent.img", 2],
    ["gharial", "rollback -r absent.img", 2],
    ["gharial", "install absent.yaml --image a.img --list-steps", 2],
    ["gharial", "build absent.yaml", 2],
    ["gharial", "check", 2],
    ["gharial", "cache prune --max-size much", 2],
    ["gharial", "instal", 2],
    ["beadm", "-r absent.img list", 2],
    ["bootadm", "list-menu --bogus", 2],
    ["zoneadm", "list -p", 2],
    ["installadm", "list --bogus", 2],
    ["pkg", "-R absent list", 1],
    ["pkg", "lsit", 2],
    ["pkgrepo", "info -s absent", 1],
    ["pkgrecv", "-s absent --newest", 1],
  ])("%s %s", async (name, words, expected) => {
    const { status, stdout, stderr } = await bin(name, [...words.split(" "), "--json"], { cwd: scratch() });
    const { error, problems, count } = JSON.parse(stdout);
    expect([status, Object.keys(error), problems, count]).toEqual([expected, FIELDS, [error], 1]);
    expect(error.code).toMatch(/^[a-z-]+$/);
    expect(stderr).toContain(error.message);
  });

  test("with the place and the hint, beside what an install has always printed", async () => {
    const file = save(withLines("system:\n  timezone: PST"));
    const { status, stdout, stderr } = await gharial(["install", file, "--image", join(scratch(), "a.img"), "--json"]);
    expect([status, stderr.includes('"code"')]).toEqual([2, false]);
    expect(JSON.parse(stdout)).toEqual({
      status: "failed",
      errors: [expect.objectContaining({ kind: "failure", place: `${file}:4:13`, code: "invalid-value" })],
      error: {
        code: "invalid-value",
        message: 'unknown time zone "PST"',
        place: { file, line: 4, column: 13 },
        hint: 'Did you mean "America/Los_Angeles"?',
      },
    });
  });

  test("on standard error, if the command has printed its own document", async () => {
    const image = join(scratch(), "image");
    expect((await bin("pkg", ["image-create", image])).status).toBe(0);
    const { status, stdout, stderr } = await bin("pkg", ["-R", image, "info", "--json", "absent"]);
    expect([status, JSON.parse(stdout)]).toEqual([1, []]);
    expect(JSON.parse(stderr.trimEnd().split("\n").at(-1) ?? "").error.message).toContain("absent");
  });

  test("as one line for --progress json", async () => {
    const { stdout } = await gharial(["build", "absent.yaml", "--progress", "json"]);
    expect(stdout).toMatch(/^{"type":"result","status":"failed","error":{"code":"usage",.*}\n$/);
  });

  test("but not for a --json that belongs to another command", async () => {
    const outcome = await gharial(["update", "-r", "absent.img", "--", "lsblk", "--json"], { cwd: scratch() });
    expect(outcome).toMatchObject({ status: 2, stdout: "" });
  });
});

test("of thousands of mistakes, the first are shown and all are counted", async () => {
  const file = manyUnknownKeys();
  const { status, stderr } = await gharial(["check", file]);
  expect([status, stderr.match(/unknown key/g)?.length]).toEqual([2, 30]);
  expect(stderr).toMatch(/^\S+:3:1: unknown key "key0".*these are the first 30 of 4500 mistakes\n$/s);
  const { problems, count } = JSON.parse(
    (await gharial(["install", file, "--image", "a", "--list-steps", "--json"])).stdout,
  );
  expect([problems.length, count]).toEqual([30, 4500]);
});

test.for([
  ["update.conf", { "etc/gharial/update.conf": "#".repeat(70_000) }, ["update"]],
  ["update.conf", { "etc/gharial/update.conf/file": "" }, ["update"]],
  ["paths.conf", { "etc/gharial/paths.conf/file": "" }, ["update", "--classify", "/opt"]],
] as const)("with -r, an unreadable %s is named by its path in the system", async ([name, files, words], context) => {
  skipUnlessRoot(context);
  const { status, stdout, stderr } = await gharial([...words, "--json", "-r", await systemImage({ files })]);
  expect([status, JSON.parse(stdout).error.place]).toEqual([2, { file: `/etc/gharial/${name}` }]);
  expect(stderr).not.toContain("/proc/");
});

describe("in an address space of 4 GB", () => {
  const wrapper = ["sh", "-c", 'ulimit -v 4000000; exec "$@"', "-"];

  test("XML is read, also from standard input", async () => {
    const { status, stdout, stderr } = await gharial(["check", "/dev/stdin"], { wrapper, input: instance() });
    expect([status, stdout], stderr).toEqual([0, "/dev/stdin is valid\n"]);
  });

  test("an HTTP server's answer is read", async () => {
    using server = await serveFolder(scratch());
    const { stderr } = await bin("pkgrecv", ["-s", `http://${server.address}`, "--newest"], { wrapper });
    expect(stderr).toContain("is not a package repository");
  });
});
