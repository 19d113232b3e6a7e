import { readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { InputError } from "../../src/base/errors.js";
import { readElf } from "../../src/ips/depend/elf.js";
import { unitNeeds } from "../../src/ips/depend/command-needs.js";
import { parseManifest } from "../../src/library/ips.js";
import { scratch, tool } from "../support/commands.js";
import { folderWith, install, lines, put, SAVED_FORMS, workshop } from "./fixtures.js";

const DEBUG = "pkg.debug.depend";
const UNITS = "usr/lib/systemd/system";

/** An object that needs libx.so.1 and nothing else. */
function linked(...options: string[]) {
  const folder = scratch();
  const source = put(join(folder, "empty.c"), "int x;");
  const link = (name: string, ...more: string[]) =>
    tool("gcc", "-shared", "-nostdlib", "-Wl,--no-as-needed", "-o", join(folder, name), source, ...more);
  link("libx.so", "-Wl,-soname,libx.so.1");
  link("app", join(folder, "libx.so"), ...options);
  return readFileSync(join(folder, "app"));
}

async function generate(files: Record<string, string | Buffer>, manifest: string[], ...options: string[]) {
  const { run } = folderWith({ ...files, manifest: lines(...manifest) });
  const result = await run("pkgdepend", "generate", "-d", ".", ...options, "manifest");
  const dependencies = parseManifest(result.stdout).filter(({ type }) => type === "depend");
  const names = dependencies.map((one) => one.all(`${DEBUG}.file`).join(" "));
  return { ...result, names, folders: dependencies.flatMap((one) => one.all(`${DEBUG}.path`)) };
}

function needs(path: string, ...more: string[]) {
  const reasons = `${DEBUG}.fullpath=${path} ${DEBUG}.reason=app ${DEBUG}.type=elf`;
  return ["depend type=require fmri=__TBD", reasons, ...more].join(" ");
}

/** The first manifest is the one whose dependencies are returned. */
async function resolve(manifests: Record<string, string[]>, ...options: string[]) {
  const texts = Object.entries(manifests).map(([name, actions]) => [
    name,
    lines(`set name=pkg.fmri value=${name}@1.0,5.11-2`, ...actions),
  ]);
  const { run, read } = folderWith(Object.fromEntries(texts));
  const result = await run("pkgdepend", "resolve", ...options, ...Object.keys(manifests));
  return { ...result, resolved: read(`${texts[0][0]}.res`) };
}

test.each(["--enable-new-dtags", "--disable-new-dtags"])("a run path is expanded, when linked with %s", async (tag) => {
  const app = linked(`-Wl,${tag},-rpath,$ORIGIN/../lib:/opt/\${PLATFORM}`);
  const manifest = ["file app path=opt/bin/app"];
  const { names, folders } = await generate({ app }, manifest, "-D", "PLATFORM=a", "-D", "PLATFORM=b");
  const triplet = tool("gcc", "-print-multiarch").trim();
  expect(names).toEqual(["libx.so.1"]);
  expect(folders).toEqual(expect.arrayContaining(["opt/bin/../lib", "opt/a", "opt/b", `usr/lib/${triplet}`]));
  expect((await generate({ app }, manifest)).stderr).toMatch(/^manifest:1: .*\$PLATFORM/);
});

test("a script without a mode is refused, and not taken to need nothing", async () => {
  const { status, stderr } = await generate({ app: "#!/bin/sh\n" }, ["file app path=opt/bin/app"]);
  expect([status, stderr]).toEqual([1, expect.stringMatching(/^manifest:1: .*opt\/bin\/app needs a mode/)]);
});

test("a library is also looked for where Meson installs it by default", async () => {
  const { folders } = await generate({ app: linked() }, ["file app path=usr/local/bin/app"]);
  expect(folders).toContain(`usr/local/lib/${tool("gcc", "-print-multiarch").trim()}`);
});

test("-k and pkg.depend.runpath replace the run path, and a bypass removes the dependency", async () => {
  const app = linked("-Wl,-rpath,/own");
  const withAttribute = (attribute: string) => generate({ app }, [`file path=app ${attribute}`], "-k", "/given");
  expect((await withAttribute("")).folders).toEqual(["given"]);
  expect((await withAttribute("pkg.depend.runpath=/a:/b")).folders).toEqual(["a", "b"]);
  expect((await withAttribute("pkg.depend.runpath=/a:$PKGDEPEND_RUNPATH")).folders).toContain("own");
  const { stdout } = await withAttribute("pkg.depend.bypass-generate=.*/libx.*");
  expect(stdout).toBe(`set name=${DEBUG}.bypassed value=given/libx.so.1\n`);
});

test("what the package delivers itself, through a link too, shows only with -I", async () => {
  const files = { app: linked("-Wl,-rpath,$ORIGIN"), data: "" };
  const manifest = ["file app path=a/app", "file data path=a/libx.so.1.0", "link path=a/libx.so.1 target=libx.so.1.0"];
  expect(await generate(files, manifest, "-M")).toMatchObject({ names: [], stderr: "not analysed: a/libx.so.1.0\n" });
  expect((await generate(files, manifest, "-I")).names).toEqual(["libx.so.1"]);
});

test("a script needs its interpreter if it can be run, and a hard link needs its target", async () => {
  const files = { sh: "#! /bin/sh -e\n", env: "#!/usr/bin/env -S A=b perl -w\n", sample: "#!/bin/zsh\n" };
  const manifest = ["file path=sh mode=0755", "file path=env mode=0755", "file path=sample mode=0644"];
  const { names, stdout } = await generate(files, [...manifest, "hardlink path=usr/a target=../etc/b"]);
  expect(names).toEqual(["b", "env", "perl", "sh"]);
  expect(stdout).toContain(`${DEBUG}.file=b ${DEBUG}.path=etc ${DEBUG}.reason=usr/a ${DEBUG}.type=hardlink`);
  expect(stdout).toContain(`${DEBUG}.file=sh ${DEBUG}.path=usr/bin ${DEBUG}.reason=sh ${DEBUG}.type=script`);
});

test.each([
  [
    "a.service",
    "[Unit]\nRequires=b.socket \\\n c@x.service x.mount\nWants=d.service",
    ["b.socket", "c@.service c@x.service"],
  ],
  ["a.service", "[Service]\nExecStartPre=-/bin/may-fail\nExecStart=+/usr/bin/app -v\n#ExecStop=/bin/no", ["app"]],
  ["a.service.d/b.conf", "[Service]\nExecStart=/bin/old\nExecStart=\nExecStart=new", ["new"]],
  ["a.service", `[Service]\nExecStart=@"/opt/one" x ; /bin/t\\x77o "a ; b" \\; c ; -/bin/no`, ["one", "two"]],
  ["a.service", `[Service]\nExecStartPre=-/bin/echo it's\nExecStartPre=-./no\nExecStart=/bin/app "it's"`, ["app"]],
  ["a.service", "[Service]\nExecStart=/bin/inside\nExecStop=+/bin/outside\nRootImage=/srv/a.raw", ["outside"]],
  ["a.service", "[Service]\nRootDirectory=/a\nRootDirectoryStartOnly=yes\nExecStart=in\nExecStop=out", ["out"]],
  ["a.timer", "[Timer]\nOnCalendar=daily", ["a.service"]],
  ["a.socket", "[Socket]\nAccept=yes", ["a@.service"]],
])("the unit %s needs what it cannot start without", async (name, unit, expected) => {
  expect((await generate({ unit }, [`file unit path=${UNITS}/${name}`])).names).toEqual(expected);
});

test("a unit's program is looked for in its ExecSearchPath", async () => {
  const unit = "[Service]\nExecStart=app\nExecStop=/bin/kill\nExecSearchPath=/opt/a:/opt/b/\nExecSearchPath=/opt/c";
  const { folders } = await generate({ unit }, [`file unit path=${UNITS}/a.service`]);
  expect(folders).toEqual(["opt/a", "opt/b", "opt/c", "usr/bin"]);
});

test.each([
  ["[Unit", "lacks its ]"],
  ['ExecStart="/opt/my app', "quote is not closed"],
  ["ExecStart=/bin/echo it's", "quote is not closed"],
  ["ExecStart=./app", "absolute path"],
])("the line %s of a unit is named with the unit's file and line", async (line, fault) => {
  const { status, stderr } = await generate({ unit: `# a\n[Service]\n${line}\n` }, [
    `file unit path=${UNITS}/a.service`,
  ]);
  expect(status).toBe(1);
  expect(stderr).toMatch(/^manifest:1: unit:3: /);
  expect(stderr).toContain(fault);
});

test("a file that cannot be read is named with its line, and the later ones are still examined", async () => {
  const { run, folder } = folderWith({ manifest: lines("file path=circle", "file path=absent") });
  symlinkSync("circle", join(folder, "circle"));
  const { stderr } = await run("pkgdepend", "generate", "-d", ".", "manifest");
  expect(stderr).toMatch(/^manifest:1: .*ELOOP.*circle.*\nmanifest:2: /);
});

test("the program that `env -S` starts may be in quotes", async () => {
  const { names } = await generate({ a: '#!/usr/bin/env -S A="b c" "python3" -u\n' }, ["file path=a mode=0755"]);
  expect(names).toEqual(["env", "python3"]);
});

test("a damaged ELF file, a missing file and a bad script are each named with their lines", async () => {
  const files = { cut: linked().subarray(0, 300), script: "#!sh\n" };
  const manifest = ["file path=cut", "file path=absent", "file path=script mode=0755"];
  const { status, stdout, stderr } = await generate(files, manifest);
  expect({ status, stdout }).toEqual({ status: 1, stdout: "" });
  expect(stderr).toMatch(
    /^manifest:1: cut is a damaged ELF file.*\nmanifest:2: .*absent.*\nmanifest:3: .*absolute path/,
  );
});

test("an ELF file without sections is read by its segments", () => {
  const bytes = linked("-Wl,-rpath,/own");
  const sectionTableOffset = 40;
  bytes.writeBigUInt64LE(0n, sectionTableOffset);
  expect(readElf(put(join(scratch(), "app"), bytes))).toMatchObject({ needed: ["libx.so.1"], runPath: ["/own"] });
});

function isReadOrRefused(read: () => unknown) {
  try {
    return read() !== undefined;
  } catch (error) {
    return error instanceof InputError;
  }
}

test("any damage to an ELF file is read or refused", () => {
  const whole = linked("-Wl,-rpath,/own");
  const file = join(scratch(), "app");
  // The headers lie at both ends.
  const edits = fc.array(fc.tuple(fc.integer({ min: -900, max: 200 }), fc.nat(255)), { maxLength: 30, size: "max" });
  const isOrderly = fc.property(edits, fc.option(fc.nat(whole.length), { freq: 2 }), (changes, length) => {
    const bytes = Buffer.from(whole);
    for (const [at, value] of changes) bytes[at < 0 ? bytes.length + at : at] = value;
    return isReadOrRefused(() => readElf(put(file, bytes.subarray(0, length ?? undefined))));
  });
  fc.assert(isOrderly, { seed: 11, numRuns: 600 });
});

test("any unit is read or refused", () => {
  const file = join(scratch(), "unit");
  const pieces = ["[Unit]\n", "[Service]\n", "Requires=", "ExecStart=", ".service", ..."[\n\\ a/@%\"'-#"];
  const isOrderly = fc.property(fc.string({ unit: fc.constantFrom(...pieces), maxLength: 20 }), (text) =>
    isReadOrRefused(() => unitNeeds(put(file, text), `${UNITS}/a.service`)),
  );
  fc.assert(isOrderly, { seed: 11, numRuns: 300 });
});

test.each(Object.entries(SAVED_FORMS))("a manifest with %s gives the same dependencies", async (_, save) => {
  const { run } = folderWith({ a: save("hardlink path=a target=b\n"), b: save(lines("file path=b")) });
  const { stdout } = await run("pkgdepend", "generate", "-d", ".", "a");
  expect(stdout).toContain(`${DEBUG}.file=b ${DEBUG}.path="" ${DEBUG}.reason=a `);
  const { run: next } = folderWith({ a: save(stdout), b: save(lines("file path=b")) });
  expect((await next("pkgdepend", "resolve", "-S", "-o", "a", "b")).stdout).toContain("fmri=pkg:/b type=require\n");
});

test("a file behind a link requires both packages, and one that two packages have requires either", async () => {
  const { resolved } = await resolve(
    {
      app: [needs("lib/x"), needs("bin/y")],
      links: ["link path=lib target=usr/lib"],
      real: ["file path=usr/lib/x"],
      one: ["file path=bin/y"],
      two: ["file path=bin/y"],
    },
    "-S",
  );
  expect(resolved).toBe(
    lines(
      "depend fmri=pkg:/links@1.0-2 type=require",
      "depend fmri=pkg:/real@1.0-2 type=require",
      "depend fmri=pkg:/one@1.0-2 fmri=pkg:/two@1.0-2 type=require-any",
    ),
  );
});

test("each variant is resolved by itself, and one that no package serves is an error", async () => {
  const declared = "set name=variant.arch value=i386 value=sparc";
  const manifests = { app: [declared, needs("x")], lib: [declared, "file path=x variant.arch=i386"] };
  const { status, stderr, resolved } = await resolve(manifests, "-S");
  expect(resolved).toBe("depend fmri=pkg:/lib@1.0-2 type=require variant.arch=i386\n");
  expect(status).toBe(1);
  expect(stderr).toMatch(/^app:3: app needs x, which no package delivers for variant.arch=sparc/);
});

test("links in a circle deliver nothing, and a choice that no dependency can say is an error", async () => {
  const circle = { app: [needs("a")], links: ["link path=a target=b", "link path=b target=a"] };
  expect((await resolve(circle, "-S")).stderr).toContain("no package delivers");
  const toX = ["link path=a target=x"];
  const tangle = {
    app: [needs("a")],
    one: toX,
    two: toX,
    x: ["file path=x"],
    direct: ["link path=a target=y", "file path=y"],
  };
  const { status, stderr } = await resolve(tangle, "-S");
  expect(status).toBe(1);
  expect(stderr).toContain("if pkg:/x@1.0-2 is installed, a needs a link from pkg:/one@1.0-2 or pkg:/two@1.0-2");
});

test("-m keeps the manifest, -v the reasons, and -d and -s name the output", async () => {
  const { run, read } = folderWith({ app: lines("# kept", needs("x")), lib: "file path=x\n", "out/.keep": "" });
  await run("pkgdepend", "resolve", "-Smv", "-d", "out", "-s", "p5m", "app", "lib");
  expect(read("out/app.p5m")).toMatch(/^# kept\ndepend fmri=pkg:\/lib .*reason=app .*type=require\n$/);
});

test("installed packages serve where no manifest does, as far as -e allows", async () => {
  const { publish, image, root, folder } = workshop();
  await publish("shell@2.0", { "usr/bin/sh": "" });
  await publish("spare@1.0");
  await install(await image(), "shell", "spare");
  const app = [needs("bin/sh")];
  const found = await resolve({ app }, "-R", root, "-E");
  expect(found.resolved).toBe("depend fmri=pkg:/shell@2.0 type=require\n");
  expect(found.stdout).toContain("\tshell\n");
  const preferred = await resolve({ app, own: ["file path=usr/bin/sh"] }, "-R", root);
  expect(preferred.resolved).toContain("pkg:/own@");
  const limited = await resolve({ app }, "-R", root, "-E", "-e", put(join(folder, "allowed"), "spare\n"));
  expect(limited).toMatchObject({ status: 1, resolved: "", stdout: expect.stringContaining("\tspare\n") });
});
