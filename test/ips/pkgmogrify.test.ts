import { existsSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { InputError } from "../../src/base/errors.js";
import { parseManifest } from "../../src/library/ips.js";
import { Mogrifier } from "../../src/ips/mogrify/mogrifier.js";
import { MogrifyExit } from "../../src/ips/mogrify/rule.js";
import { MogrifyReader } from "../../src/ips/mogrify/read.js";
import { applyTransforms, readTransforms } from "../../src/ips/publish/transform.js";
import { bin, gharial } from "../support/commands.js";
import { folderWith, lines, SAVED_FORMS } from "./fixtures.js";

function mogrify(...input: string[]) {
  const reader = new MogrifyReader();
  const file = reader.readBytes(Buffer.from(lines(...input)), "in");
  const mogrifier = new Mogrifier(reader.rules);
  mogrifier.add(file);
  return mogrifier;
}

test.each([
  ["dir -> set tag c", "dir path=usr/lib tag=c"],
  ["dir -> add tag c", "dir path=usr/lib tag=a1 tag=b2 tag=c"],
  ["dir -> default tag c", "dir path=usr/lib tag=a1 tag=b2"],
  ["dir -> default note 'x y'", 'dir note="x y" path=usr/lib tag=a1 tag=b2'],
  ["dir -> delete tag 1", "dir path=usr/lib tag=b2"],
  ["dir -> edit tag '(.)(.)' '\\2\\1'", "dir path=usr/lib tag=1a tag=2b"],
  ["dir -> edit path usr/(.*) \\\\1/64", "dir path=lib/64 tag=a1 tag=b2"],
  ["dir -> edit tag [0-9]", "dir path=usr/lib tag=a tag=b"],
  ["file dir path=(.*)/(.*) -> set tag %<2>-%<1>", "dir path=usr/lib tag=lib-usr"],
  ["path=usr -> drop", undefined],
  ["path=lib -> drop", "dir path=usr/lib tag=a1 tag=b2"],
  ["tag=a -> drop", "dir path=usr/lib tag=a1 tag=b2"],
  ["file -> drop", "dir path=usr/lib tag=a1 tag=b2"],
])("<transform %s>", (rule, expected) => {
  expect(mogrify("dir path=usr/lib tag=a1 tag=b2", `<transform ${rule}>`).output[0]).toBe(expected);
});

test.each([
  ["%(action.name) %(action.key) %(action.hash)", "file etc/a src/a"],
  ["%(pkg.manifest.filename):%(pkg.manifest.lineno)", "in:2"],
  ["%{pkg.fmri} %{pkg.summary;notfound=none}", "app@1 none"],
  ["%(tag)", 'a "b c"'],
  ['%(tag;noquote;sep=",";prefix="[";suffix="]")', "[a],[b c]"],
])("print %s", (template, expected) => {
  const manifest = ["set name=pkg.fmri value=app@1", 'file src/a path=etc/a tag=a tag="b c"'];
  expect(mogrify(...manifest, `<transform file -> print ${template}>`).printed).toEqual([expected]);
});

test("an emitted action goes through every rule and is written once, and the pkg action comes last", () => {
  const { output } = mogrify(
    "<transform dir -> default mode 0755>",
    "<transform file path=(.*)/ -> emit dir path=%<1>>",
    "<transform pkg -> default pkg.obsolete false>",
    "<transform pkg pkg.obsolete=false -> emit # end of %{pkg.fmri}>",
    "set name=pkg.fmri value=app@1",
    "file a path=etc/a",
    "file b path=etc/b",
  );
  expect(output.slice(1)).toEqual([
    "file a path=etc/a",
    "dir mode=0755 path=etc",
    "file b path=etc/b",
    "# end of app@1",
  ]);
});

test("macros nest, comment lines out and name includes, which -I finds and -i leaves", async () => {
  const { run, read } = folderWith({
    main: lines("$(SPARC)dir path=sparc", "$(UNSET)dir path=$(LIB)", "<include $(BITS).inc>"),
    "rules/64.inc": lines("<transform dir -> set mode 0755>", "<transform dir -> print %(path)>"),
  });
  const macros = ["-D", "SPARC=#", "-D", "LIB=lib/$(BITS)", "-D", "BITS=64"];
  const result = await run("pkgmogrify", ...macros, "-I", "rules", "-O", "out", "-P", "said", "main");
  expect(result).toEqual({ status: 0, stdout: "", stderr: "" });
  expect(read("out")).toBe(lines("#dir path=sparc", "$(UNSET)dir mode=0755 path=lib/64"));
  expect(read("said")).toBe("lib/64\n");
  expect((await run("pkgmogrify", ...macros, "-i", "main")).stdout).toContain("path=lib/64\n<include 64.inc>\n");
});

test("-v says which rule changed what", async () => {
  const { stdout } = await gharial(["pkgmogrify", "-v"], { input: lines("dir path=a", "<transform dir -> set b c>") });
  expect(stdout).toBe(
    lines(
      "#  Action: dir path=a",
      "# Applied: <transform dir -> set b c> (file <stdin> line 2)",
      "#  Result: dir b=c path=a",
      "dir b=c path=a",
    ),
  );
});

test.each([
  ["exit 7 no %(path)", 7, "no a\n"],
  ["abort", 0, ""],
])("%s ends the run and writes nothing", async (operation, status, stderr) => {
  const { run, folder } = folderWith({ main: lines("dir path=a", `<transform dir -> ${operation}>`) });
  expect(await run("pkgmogrify", "-O", "out", "main")).toEqual({ status, stdout: "", stderr });
  expect(existsSync(join(folder, "out"))).toBe(false);
});

test.each([
  ["<transform dir drop>", "expected <transform CRITERIA -> OPERATION>"],
  ["<transform dir -> dorp>", '"dorp" is not an operation'],
  ["<transform dir -> set mode>", "expected: set ATTRIBUTE VALUE"],
  ["<transform dir -> set mode '1>", "a ' is not closed"],
  ["<transform dir -> drop", "does not end in >"],
  ["<transform path=(a -> drop>", "is not a regular expression"],
  ["<transform dir -> edit path a '\\1'>", "has no group 1"],
  ["<transform dir -> print %(mode)>", "for the dir action of main:1, there is no attribute mode"],
  ["<transform dir -> emit dir path=b>", "emits actions without end"],
  ["<transform dir path=(a+)+$ -> drop>", "takes too long, and was stopped"],
  ["<include absent>", 'there is no file "absent"'],
  ["<include main>", "the includes go in a circle: main -> rules -> main"],
  ["dir path=$(LOOP)", "$(LOOP) expands without end"],
  ['dir path="a', "quot"],
])("%s is an error with its file and line", async (line, message) => {
  const { run } = folderWith({ main: lines(`dir path=${"a".repeat(60)}!`, "<include rules>"), rules: lines("", line) });
  const { status, stdout, stderr } = await run("pkgmogrify", "-D", "LOOP=a$(LOOP)", "main");
  expect({ status, stdout }).toEqual({ status: 1, stdout: "" });
  expect(stderr).toMatch(/^rules:2: /);
  expect(stderr).toContain(message);
});

test.each(Object.entries(SAVED_FORMS))("a file with %s gives the same manifest", async (_, save) => {
  const input = save(lines("# é", "dir path=é", "<transform dir path=é$ -> set mode 0755>"));
  expect((await bin("pkgmogrify", ["-"], { input })).stdout).toBe(lines("# é", "dir mode=0755 path=é"));
});

test("any rule either works or is refused with its line", () => {
  const words = (...some: string[]) => fc.array(fc.constantFrom(...some), { maxLength: 3 }).map((all) => all.join(" "));
  const criteria = words("dir", "pkg", "path=(.)", "path=", "=", 'path="', "path=[");
  const operation = fc.constantFrom("add", "default", "delete", "drop", "edit", "emit", "exit", "print", "set", "");
  const operands = words("path", "dir", "%<1>", "%(path)", "%{x;notfound}", "%(", "'", "\\", "(", "1", "action.hash");
  const isOrderly = fc.property(criteria, operation, operands, (before, verb, after) => {
    try {
      const rule = `<transform ${before} -> ${verb} ${after}>`;
      return mogrify("set name=pkg.fmri value=a@1", "dir path=a", rule).output.length <= 4;
    } catch (error) {
      return error instanceof MogrifyExit || (error instanceof InputError && error.place?.line === 3);
    }
  });
  fc.assert(isOrderly, { seed: 11, numRuns: 2000 });
});

test.each([
  String.raw`dir -> edit path (\w+)\.conf \1.cfg`,
  String.raw`dir -> edit path (\\w+)[.]conf \\1.cfg`,
  String.raw`dir -> edit path '(\w+)\.conf' '\1.cfg'`,
  String.raw`dir -> edit path '(\w+)\.conf' '\\1.cfg'`,
  String.raw`dir path=(?<first>a) -> edit path (?<twice>p)\k<twice>\.conf pp.cfg`,
  `dir "path=app"[.] -> set path app.cfg`,
  "dir path= -> set path app.cfg",
  "dir -> edit path (?<=ap+[.])conf cfg",
  "dir path=.*(?<!x+)conf -> set path app.cfg",
  "dir -> set path app.cfg surplus",
  "dir -> \\\n# A comment \\\n\n set path app.cfg",
])("a rule that pkgrecv took in release 0.1.0 keeps its meaning: %s", (rule) => {
  const { folder } = folderWith({ rules: `# A comment \\\n<transform ${rule}>` });
  const { actions } = applyTransforms(parseManifest("dir path=app.conf"), readTransforms(join(folder, "rules")), "m");
  expect(actions.map(String)).toEqual(["dir path=app.cfg"]);
});
