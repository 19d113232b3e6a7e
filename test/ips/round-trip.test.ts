// Whatever the tools write into a manifest, they read back.
import { linkSync, mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { decodeActions } from "../../src/ips/formats/compact-manifest.js";
import { Action, formatManifest, parseManifest } from "../../src/library/ips.js";
import { Mogrifier } from "../../src/ips/mogrify/mogrifier.js";
import { MogrifyReader } from "../../src/ips/mogrify/read.js";
import { restyleManifest } from "../../src/ips/style/restyle.js";
import { bin, scratch, tool } from "../support/commands.js";
import { folderWith, put, succeeds, treeOf, workshop } from "./fixtures.js";

const SEED = 11;
const SIGNS = [..."ab \t'\"\\=#<>$()%*,:;é😀\u00a0\f\v\u2028\ufeff", "\\\\", "hash=", "NOHASH"];
const textOf = (minLength: number) => fc.string({ unit: fc.constantFrom(...SIGNS), minLength, maxLength: 12 });

const actions = fc.oneof(
  fc.array(textOf(0), { minLength: 1, maxLength: 3 }).map((value) => Action.of("set", { name: "n", value })),
  fc.tuple(textOf(1), textOf(1)).map(([path, payload]) => Action.of("file", { path }, payload)),
  fc.tuple(textOf(1), textOf(0)).map(([path, target]) => Action.of("link", { path, target })),
  textOf(1).map((path) => Action.of("dir", { path })),
);

const contentOf = (action: Action) => ({
  type: action.type,
  payload: action.payload,
  attributes: Object.fromEntries([...action.attributes.keys()].map((name) => [name, action.all(name).toSorted()])),
});

const READERS = {
  "the library": (text: string) => parseManifest(text),
  pkgsend: (text: string) => decodeActions(Buffer.from(text), "a.p5m").map(({ action }) => action),
  pkgfmt: (text: string) => parseManifest(restyleManifest(text, "a.p5m", { version: "v2", wrap: true })),
  pkgmogrify: (text: string) => {
    const mogrifier = new Mogrifier([]);
    mogrifier.add(new MogrifyReader().readBytes(Buffer.from(text), "a.p5m"));
    return parseManifest(mogrifier.output.join("\n"));
  },
};

test.each(Object.entries(READERS))("any action without a line end comes through %s unchanged", (_, read) => {
  const survives = fc.property(actions, (action) => {
    expect(read(formatManifest([action])).map(contentOf)).toEqual([contentOf(action)]);
  });
  fc.assert(survives, { seed: SEED, numRuns: 2000 });
});

test("a signature covers the text that the reference would sign, which protects neither tabs nor backslashes", () => {
  const action = Action.of("set", { name: "n", value: ["a\tb", "c \\\\"] });
  expect(action.toSignedString()).toBe('set name=n value=a\tb value="c \\\\"');
});

test.each(["a folder", "a tar file"])(
  "%s with any names is generated, published and installed as it is",
  async (kind) => {
    const { folder, repo, root, image, pkg } = workshop();
    const proto = join(folder, "proto");
    const names = new Set([
      "it's",
      "a\tb",
      "end\\",
      'say "it\'s"',
      ...fc.sample(textOf(1), { seed: SEED, numRuns: 150 }),
    ]);
    mkdirSync(join(proto, "opt/hard"), { recursive: true });
    for (const name of names) {
      const file = put(join(proto, "opt", `${name}.d`, name), name);
      linkSync(file, join(proto, "opt/hard", name));
      symlinkSync(name, join(proto, "opt", `${name}.d`, "link"));
    }
    tool("tar", "--format=pax", "-C", proto, "-cf", `${proto}.tar`, "opt");
    const source = kind === "a folder" ? proto : `${proto}.tar`;
    const generated = (await succeeds("pkgsend", "generate", source)).replaceAll(" group=bin ", " group=root ");
    const manifest = put(join(folder, "a.p5m"), `set name=pkg.fmri value=app@1\n${generated}`);
    await succeeds("pkgfmt", manifest);
    await succeeds("pkgsend", "publish", "-s", repo, kind === "a folder" ? "-d" : "-b", source, manifest);
    await succeeds("pkgrepo", "verify", "-s", repo);

    await image();
    expect(await pkg("install", "-q", "app")).toMatchObject({ status: 0, stderr: "" });
    expect(treeOf(join(root, "opt"))).toBe(treeOf(join(proto, "opt")));
    expect(await pkg("verify")).toMatchObject({ status: 0, stdout: "" });
    expect((await pkg("search", "-l", "-H", "-o", "path", "a?b.d")).stdout).toContain("opt/a\tb.d\n");
    expect((await pkg("uninstall", "-q", "app")).status).toBe(0);
    expect(tool("ls", root)).toBe("var\n");
  },
);

test.each([
  ["a line end in a name", (proto: string) => put(join(proto, "two\nlines"), ""), /two.*lines.*line end/s],
  ["a line end in a target", (proto: string) => symlinkSync("a\rb", join(proto, "odd")), /odd: .*line end in target/],
  [
    "a target that is not UTF-8",
    (proto: string) => symlinkSync(Buffer.from("caf\xe9", "latin1"), join(proto, "odd")),
    /odd.* not UTF-8/,
  ],
])("%s is refused, and the file is named", async (_, make, message) => {
  const proto = join(scratch(), "proto");
  mkdirSync(proto);
  make(proto);
  expect(await bin("pkgsend", ["generate", proto])).toEqual({
    status: 1,
    stdout: "",
    stderr: expect.stringMatching(message),
  });
  tool("tar", "-C", proto, "-cf", `${proto}.tar`, ".");
  expect(await bin("pkgsend", ["generate", `${proto}.tar`])).toEqual({
    status: 1,
    stdout: "",
    stderr: expect.stringMatching(/proto\.tar: .*(line end|not UTF-8)/),
  });
});

test.each([
  ["set 'a b' c", '"a b" cannot be the name of an attribute'],
  ["edit path a '\\n'", "line end in path"],
])("pkgmogrify refuses the transform %s, whose result no manifest can hold", async (operation, message) => {
  const { run } = folderWith({ "a.p5m": `dir path=bar\n<transform dir -> ${operation}>\n` });
  const { status, stdout, stderr } = await run("pkgmogrify", "a.p5m");
  expect([status, stdout]).toEqual([1, ""]);
  expect(stderr).toContain("a.p5m:2: ");
  expect(stderr).toContain(message);
});
