import { expect, test } from "vitest";
import { LintConfig } from "../../src/ips/lint/config.js";
import { LintEngine } from "../../src/ips/lint/engine.js";
import { loadChecks } from "../../src/ips/lint/load-checks.js";
import { readLintManifest } from "../../src/ips/lint/sources.js";
import { Universe } from "../../src/ips/lint/universe.js";
import { folderWith, lines, OWNED, SAVED_FORMS, workshop } from "./fixtures.js";

const named = (name: string) => `set name=pkg.fmri value=pkg://site/${name}@1.0`;
const sound = (name: string, ...actions: string[]) => lines(named(name), "set name=pkg.summary value=Text", ...actions);
const file = (more: string = "") => `file path=a ${OWNED} mode=0644 ${more}`;
const dir = (more: string) => `dir path=a ${OWNED} ${more}`;
const OBSOLETE = "set name=pkg.obsolete value=true";
const RENAMED = "set name=pkg.renamed value=true";
const NEEDS_B = "depend type=require fmri=b";
const ARCHITECTURES = "set name=variant.arch value=i386 value=sparc";

async function findingsIn(...manifests: string[]) {
  const { folder } = folderWith({ ...Object.fromEntries(manifests.entries()), rc: "[pkglint]\n" });
  const config = new LintConfig(`${folder}/rc`);
  const { included } = await loadChecks(config, []);
  const packages = manifests.flatMap((_, index) => readLintManifest(`${folder}/${index}`));
  const checks = included.filter(({ id }) => id.startsWith("pkglint."));
  const engine = new LintEngine(checks, new Universe([packages], true), config);
  const findings = packages.flatMap((one) => engine.check(one));
  return findings.flatMap(({ level, id }) => (level === "DEBUG" ? [] : id.replace("pkglint.", "")));
}

test.each([
  ["action001.1", sound("a", file("my_tag=1"))],
  ["action002.1", sound("a", dir("mode=0644"))],
  ["action002.4", sound("a", dir("mode=0757"))],
  ["action003.3", sound("a", "legacy pkg=X category=a desc=a hotline=a name=a vendor=a version=1")],
  ["action004", sound("a", "unknown a=b")],
  ["action005.1", sound("a", NEEDS_B)],
  ["action007", sound("a", "license x license=MIT path=x")],
  ["action009", sound("a", "dir path=a mode=0755")],
  ["action010.1", sound("a", `user username=${"a".repeat(33)} group=a`)],
  ["action011", sound("a", "depend type=incorporate fmri=b")],
  ["action012", sound("a", file("facet.doc=maybe"))],
  ["action013", sound("a", "set name=pkg.additional-update-on-uninstall value=b")],
  ["manifest001.2", lines(named("a"), OBSOLETE, file())],
  ["manifest002.2", lines(named("a"), RENAMED)],
  ["manifest003.1", sound("a", file("variant.arch=i386"))],
  ["manifest003.2", sound("a", ARCHITECTURES, file("variant.arch=arm"))],
  ["manifest006", sound("a", "set name=x value=1", "set name=x value=2")],
  ["manifest008.2", sound("a", "set name=info.classification value=Games")],
  ["manifest009.2", sound("a", "set name=pkg.description value=Text")],
  ["manifest010.2", lines(named("a"))],
])("%s is found in one manifest", async (id, manifest) => {
  expect(await findingsIn(manifest)).toEqual([id]);
});

test.each([
  [["dupaction001.1"], sound("a", file()), sound("b", file())],
  [["dupaction004.1"], sound("a", "user username=a uid=5 group=a"), sound("b", "user username=b uid=5 group=a")],
  [["dupaction007"], sound("a", dir("mode=0755")), sound("b", dir("mode=0700"))],
  [["dupaction008", "dupaction010.1"], sound("a", dir("mode=0755")), sound("b", "link path=a target=b")],
  [["dupaction009.1", "dupaction009.5"], sound("a", file("overlay=allow")), sound("b", file("overlay=true"))],
  [["dupaction010.2"], sound("a", "link path=a target=b"), sound("b", "link path=a target=c")],
  [["dupaction011"], sound("a", file()), sound("b", "link path=a/b target=c")],
  [["manifest004"], sound("x/a"), sound("y/a")],
  [["manifest005.2"], sound("a", NEEDS_B, `${NEEDS_B}@1.0`), sound("b")],
  [["action005", "manifest001.3"], sound("a", NEEDS_B), lines(named("b"), OBSOLETE)],
  [[], sound("a", file("overlay=allow preserve=true")), sound("b", file("overlay=true"))],
  [[], sound("a", ARCHITECTURES, file("variant.arch=i386")), sound("b", ARCHITECTURES, file("variant.arch=sparc"))],
])("%j is found between two manifests", async (ids, first, second) => {
  expect(await findingsIn(first, second)).toEqual(ids);
});

test("pkg.linted turns off all checks or those that it names, for an action or a package", async () => {
  const faulty = (more: string) => dir(`mode=0757 my_tag=1 ${more}`);
  const left = async (...actions: string[]) =>
    (await findingsIn(sound("a", ...actions))).filter((id) => /^action00[12]/.test(id));
  expect(await left(faulty("pkg.linted=false"))).toEqual(["action001.1", "action002.4"]);
  expect(await left(faulty("pkg.linted=True"))).toEqual([]);
  expect(await left(faulty("pkg.linted.pkglint.action002=true"))).toEqual(["action001.1"]);
  expect(await left(faulty(""), "set name=pkg.linted.pkglint.action001.1 value=true")).toEqual(["action002.4"]);
});

test("an error is status 1 and a warning is not, and each names its line", async () => {
  const { run } = folderWith({ warned: sound("a", NEEDS_B), wrong: sound("a", "unknown a=b"), broken: "\nfile\n" });
  const outcome = (status: number, pattern: RegExp) => ({ status, stdout: "", stderr: expect.stringMatching(pattern) });
  expect(await run("pkglint", "warned")).toEqual(outcome(0, /^WARNING pkglint.action005.1 +warned:3: /));
  expect(await run("pkglint", "wrong")).toEqual(outcome(1, /^ERROR pkglint.action004 +wrong:3: /));
  expect(await run("pkglint", "broken")).toEqual(outcome(1, /^CRITICAL lint.manifest002 +broken:2: /));
  expect(await run("pkglint", "-f", "absent", "warned")).toEqual(outcome(2, /^absent: /));
});

test.each([
  "log_level = ERROR",
  "pkglint.action005.1.missing-deps = pkg:/c\n  pkg:/b",
  "pkglint.exclude: pkg.lint.pkglint_action.PkgActionChecker.dep_obsolete",
])("~/.pkglintrc silences a warning with %j", async (setting) => {
  const { run } = folderWith({ a: sound("a", NEEDS_B), ".pkglintrc": `[pkglint]\n${setting}\n` });
  expect((await run("pkglint", "a")).stderr).not.toContain("action005");
});

test.each(["log_level = LOUD", "Do_Pub_Checks: maybe"])("the setting %j is refused with its line", async (setting) => {
  const { run } = folderWith({ a: sound("a"), rc: lines("[pkglint]", "# a comment", setting, "[other]", setting) });
  expect(await run("pkglint", "-f", "rc", "a")).toMatchObject({ status: 2, stderr: expect.stringMatching(/^rc:3: /) });
});

test("a reference repository with nothing to check against it is bad usage", async () => {
  const { publish, repo } = workshop();
  await publish("app@1.0");
  const { run } = folderWith({});
  expect((await run("pkglint", "-c", "cache", "-r", repo)).status).toBe(2);
});

test("an extension adds a check, which -L lists", async () => {
  const { run } = folderWith({
    a: sound("a", file()),
    rc: "[pkglint]\npkglint.ext.site = site\npkglint.exclude = pkg.lint.opensolaris\n",
    "checks/site.mjs": `export default [{ id: "site.001", description: "No files",
      action: (action, lint) => action.type === "file" && lint.report("ERROR", "a file") }];`,
  });
  const options = ["-f", "rc", "-e", "checks"];
  expect((await run("pkglint", ...options, "a")).stderr).toMatch(/^ERROR site.001 +a:3: a file\n$/);
  expect((await run("pkglint", ...options, "-L")).stdout).toMatch(/site.001 +No files[^]*Excluded[^]*opensolaris/);
  expect((await run("pkglint", "-f", "rc", "a")).status).toBe(2);
});

test("a manifest is checked against a repository, which the cache remembers", async () => {
  const { publish, repo } = workshop();
  await publish("old@0.9", { a: "" });
  const { run } = folderWith({ rival: sound("rival", file()), successor: sound("old", file()) });
  expect((await run("pkglint", "-c", "cache", "-r", repo, "successor")).status).toBe(0);
  expect((await run("pkglint", "-c", "cache", "rival")).stderr).toMatch(/dupaction001.1 .*site\/old@0.9/);
});

test("-l checks a repository, and -p and -b choose the packages", async () => {
  const { publish, repo } = workshop();
  await publish("app@1.0-1", {}, "set name=pkg.summary value=Text");
  await publish("app@1.0-2");
  await publish("other@1.0-1");
  const { run } = folderWith({});
  const faulted = async (...options: string[]) =>
    (await run("pkglint", "-c", "cache", ...options)).stderr.match(/\w+(?=@.* has no pkg.summary)/g);
  expect(await faulted("-l", repo)).toEqual(["app", "other"]);
  expect(await faulted("-p", ".*/app@")).toEqual(["app"]);
  expect(await faulted("-p", "a*")).toEqual(["app"]);
  expect(await faulted("-p", "*/other@*")).toEqual(["other"]);
  expect(await faulted("-b", "1")).toEqual(["other"]);
  const nothing = await run("pkglint", "-c", "cache", "-p", "absent");
  expect(nothing).toMatchObject({ status: 0, stderr: expect.stringContaining("no package to check") });
});

test("a cache folder with other content is refused", async () => {
  const { run } = folderWith({ "cache/lint_image/other": "" });
  const { status, stderr } = await run("pkglint", "-c", "cache", "-l", workshop().repo);
  expect(status).toBe(2);
  expect(stderr).toContain("name another with -c");
});

test.each(Object.entries(SAVED_FORMS))("a manifest with %s has the same findings", async (_, save) => {
  expect(await findingsIn(save(sound("a", dir("mode=0757"))))).toEqual(["action002.4"]);
});
