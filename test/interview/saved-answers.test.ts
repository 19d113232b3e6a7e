import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test, vi } from "vitest";
import { parse } from "yaml";
import { SOFTWARE_SETS } from "../../src/interview/answers.js";
import { scratch, skipUnlessRoot } from "../support/commands.js";
import { standInDisk } from "../support/disks.js";
import { installedDisk, standInAnswers, usedDisk } from "../support/interview.js";
import { begin, USER } from "./driver.js";

beforeEach(skipUnlessRoot);

const manifestOf = async (interview) => parse(await interview.download("install.yaml"));
const valuesOf = ({ field }, ...ids) => Object.fromEntries(ids.map((id) => [id, field(id)?.value]));

test.each(["install.yaml", "install.xml"])(
  "the disks and the software of %s come back, and can be changed",
  async (name) => {
    const disk = usedDisk();
    const first = await begin([disk], {
      file: await standInAnswers({}, [...SOFTWARE_SETS.ssh, ...SOFTWARE_SETS.tools]),
    });
    const software = { sets: ["ssh", "tools"], packages: "extras" };
    await first.goTo("summary", { ...USER, ...software, layout: "free" });

    const again = await begin([disk], { file: await first.saved(name) });
    await again.goTo("disks");
    expect(valuesOf(again, "layout", "disk")).toEqual({ layout: "free", disk: disk.path });
    await again.goTo("software");
    expect(valuesOf(again, "source", "sets", "packages")).toEqual({ source: "trixie", ...software });
    await again.goTo("summary", { source: "trixie", sets: ["ssh"] });
    expect(again.facts()).toMatchObject({
      Disks: `Free space, ${disk.path}, btrfs`,
      Software: expect.stringMatching(/^Debian 13, SSH server, extras, Mirror: http/),
    });
    again.act("back");
    again.answer({ source: "bookworm" });
    expect((await manifestOf(again.interview)).software).toMatchObject([
      { suite: "bookworm", install: ["openssh-server", "extras"] },
    ]);
  },
);

test("the editor's answers and a mirror come back, in the language's own sizes", async () => {
  const disks = [usedDisk(), standInDisk({ size: "20G" })];
  const paths = disks.map(({ path }) => path);
  const first = await begin(disks);
  await first.goTo("disks");
  first.answer({ layout: "edit", disk: paths[0], deleted: ["2"], rootSize: "8.5G", swapSize: "0" });
  first.act("add");
  first.answer({ "extraSizes.0": "1500M", "extraTypes.0": "windows" });
  const edited = await begin(disks, { file: await first.saved(), language: "de" });
  await edited.goTo("disks");
  const expected = { layout: "edit", disk: paths[0], deleted: ["2"], rootSize: "8,5 GiB", swapSize: "0" };
  const extra = { "extraSizes.0": "1500 MiB", "extraTypes.0": "windows" };
  expect(valuesOf(edited, ...Object.keys({ ...expected, ...extra }))).toEqual({ ...expected, ...extra });
  expect((await manifestOf(edited.interview)).target).toEqual((await manifestOf(first.interview)).target);

  first.answer({ layout: "mirror", mirror: paths });
  const mirrored = await begin(disks, { file: await first.saved() });
  await mirrored.goTo("disks");
  expect(valuesOf(mirrored, "layout", "mirror")).toEqual({ layout: "mirror", mirror: paths });
});

test("packages that are too many for their field are kept", async () => {
  const install = Array.from({ length: 500 }, (_, index) => `package-${index}`);
  const software = [{ type: "deb", mirror: "file:///nonexistent", install }];
  const { interview, settled } = await begin([usedDisk()], { given: { software } });
  await settled();
  expect((await manifestOf(interview)).software[0].install).toEqual(install);
});

test("a saved upgrade is an upgrade again, and never turns into a fresh install unasked", async () => {
  const disk = await installedDisk();
  const first = await begin([disk]);
  await first.goTo("mode");
  const mode = first.field("mode").options[1].value;
  await first.goTo("summary", { ...USER, mode });
  const file = await first.saved();

  const again = await begin([disk], { file });
  await again.goTo("mode");
  expect(again.field("mode").value).toBe(mode);
  await again.goTo("summary");
  expect(again.facts().Disks).toContain("The new boot environment debian in rpool");

  const elsewhere = await begin([usedDisk()], { file });
  await elsewhere.goTo("mode");
  elsewhere.act("next");
  expect([elsewhere.view().page, elsewhere.notes("warning")]).toEqual(["mode", [expect.stringContaining("rpool")]]);
});

test.each([
  ["the pages' own", { serial: "GONE", pool: "rpool" }],
  ["one that no page asks for", { model: "Gone", partitions: [{ size: "50%" }] }],
])("a disk that is named takes the place of the manifest's, in a layout that is %s", async (_, saved) => {
  const disk = usedDisk();
  const { goTo, facts } = await begin([disk], { given: { target: { disks: [saved] } } });
  await goTo("summary", USER);
  expect(facts().Disks).toContain(disk.path);
});

test("among several disks, none is chosen in place of a saved one that is missing", async () => {
  const given = { target: { disks: [{ serial: "GONE", wipe: true }] } };
  const { goTo, field, notes } = await begin([usedDisk(), standInDisk()], { given });
  await goTo("disks");
  expect([field("disk").value, notes("warning")]).toEqual(["", [expect.stringContaining("GONE")]]);
});

test("a saved password can be removed", async () => {
  const passwordHash = `$6$salt$${"x".repeat(86)}`;
  const system = { root: { passwordHash }, users: [{ name: "ann", sudo: true, passwordHash }] };
  const { interview, goTo } = await begin([usedDisk()], { given: { system } });
  await goTo("summary", { rootPassword: "" });
  expect((await manifestOf(interview)).system.root).toBeUndefined();
});

test("saving understands ~, follows the name's extension, and says what is wrong with a name", async () => {
  const { goTo, act, answer, notes, field } = await begin([usedDisk()]);
  const home = scratch();
  vi.stubEnv("HOME", home);
  vi.stubEnv("SUDO_USER", "");
  await goTo("summary", USER);
  act("saveAs");
  const save = async (file, tone) => {
    answer({ file });
    act("save");
    await expect.poll(() => [...notes("good"), ...notes("danger")]).toHaveLength(1);
    return notes(tone)[0];
  };
  expect(await save("~/a.yaml", "good")).toBe(`Saved as ${home}/a.yaml.`);
  await save("~/y.xml", "good");
  expect([field("syntax").value, readFileSync(join(home, "y.xml"), "utf8")[0]]).toEqual(["xml", "<"]);
  expect(await save("~/none/a.yaml", "danger")).toBe(`There is no folder ${home}/none.`);
  expect(await save("~", "danger")).toContain("is a folder");
  expect(await save("~/new/", "danger")).toContain("is a folder");
  expect(existsSync(join(home, "new"))).toBe(false);
  answer({ file: "" });
  act("save");
  expect([field("file").error, notes("danger")]).toEqual(["This is needed.", []]);
});

test("quitting asks first, unless nothing has been answered", async () => {
  const disk = usedDisk();
  const untouched = await begin([disk]);
  untouched.act("quit");
  expect(untouched.view().isOver).toBe(true);

  const { goTo, act, view, notes } = await begin([disk]);
  await goTo("summary", USER);
  act("quit");
  expect([view().isOver, notes("warning")]).toEqual([false, [expect.stringContaining("answers are lost")]]);
  act("saveAs");
  act("back");
  act("back");
  expect(view().page).toBe("summary");
  act("quit");
  act("quit");
  expect(view().isOver).toBe(true);
});
