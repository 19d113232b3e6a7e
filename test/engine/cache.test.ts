import { randomUUID } from "node:crypto";
import * as fs from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { tryLock } from "../../src/base/lock.js";
import { changesBetween, listTree } from "../../src/engine/cache/listing.js";
import { DataObject, digestPath, Key, StepCache } from "../../src/engine/index.js";
import { scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { fail, jobOnDisk, newCache, step } from "./support.js";

/** Runs fetch (prepare), one, two, three (keep) and configure (never) in a new workspace. */
async function build(cache: StepCache | undefined, inputs = {}, options = {}) {
  const job = jobOnDisk(cache);
  const policies = { fetch: "prepare", one: "keep", two: "keep", three: "keep", configure: "never", late: "keep" };
  const steps = Object.entries(policies).map(([name, policy]) =>
    job.writer(name, { cache: policy, inputs: () => inputs[name] }),
  );
  const engine = job.start(steps);
  const result = await engine.run(options);
  return { ...job, steps, engine, result };
}

const stepsIn = (cache: StepCache) =>
  cache
    .list()
    .map(({ entry }) => entry?.step)
    .sort();
const folderOf = (cache: StepCache, name: string) =>
  join(cache.folder, cache.list().find(({ entry }) => entry?.step === name).id);
const ALWAYS = ["configure", "late"];

test.each([
  [{}, ["fetch", ...ALWAYS]],
  [{ configure: 1 }, ["fetch", ...ALWAYS]],
  [{ three: 1 }, ["fetch", "three", ...ALWAYS]],
  [{ two: 1 }, ["fetch", "two", "three", ...ALWAYS]],
  [{ fetch: 1 }, ["fetch", "one", "two", "three", ...ALWAYS]],
])("after a change of %o only what it affects runs again", async (change, expected) => {
  const cache = newCache();
  const clean = await build(cache);
  expect(stepsIn(cache)).toEqual(["one", "three", "two"]);
  const { ran, files, result } = await build(cache, change);
  expect(ran).toEqual(expected);
  expect(result.steps.filter(({ cached }) => !cached).map(({ name }) => name)).toEqual(expected);
  expect(files()).toEqual(clean.files());
});

test.each([
  [false, [["one", "two"], [], [], []]],
  [true, [["one", "two"], ["one", "two"], [], []]],
])("a result that shows its local inputs (%s) is kept apart for each of their values", async (shows, expected) => {
  const cache = newCache();
  const runs = [];
  for (const name of ["marsh", "river", "marsh", "river"]) {
    const job = jobOnDisk(cache);
    const one = job.writer("one", { cache: "keep", localInputs: () => name, showsLocalInputs: () => shows });
    await job.start([one, job.writer("two", { cache: "keep" })]).run();
    runs.push(job.ran);
  }
  expect(runs).toEqual(expected);
});

test("the keys that a cached step writes come back, and no other data is stored", async () => {
  const [ID, FOUND] = [Key.persistent<string>("id"), Key.persistent<string[]>("found")];
  const cache = newCache();
  for (const id of ["first-identity", "second-identity"]) {
    const find = ({ data }) => {
      data.set(FOUND, [`by ${id.slice(0, 5)}`]);
      data.objectOf(FOUND).insert(new DataObject("detail", { size: 3 }));
    };
    const engine = jobOnDisk(cache).start([
      step("make", { cache: "prepare", writes: [ID], run: ({ data }) => data.set(ID, id) }),
      step("find", { cache: "keep", writes: [FOUND], run: find }),
    ]);
    await engine.run();
    expect([engine.data.get(ID), engine.data.get(FOUND), engine.data.query("//detail.size")]).toEqual([
      id,
      ["by first"],
      [3],
    ]);
  }
  expect(fs.readFileSync(join(folderOf(cache, "find"), "entry.json"), "utf8")).not.toContain("-identity");
});

test("a restored tree equals the built one in all its metadata", async (context) => {
  skipUnlessRoot(context);
  const scripts = [
    `mkdir -p gone/deep was-folder acl; touch gone/deep/file was-file ./-dash 'back\\n' "$(printf 'new\\nline')" "$(printf '\\377')"
     echo data > linked; for n in $(seq 100); do ln linked link-$n; done; ln -s /etc/passwd absolute; ln -s was-folder was-link
     echo x > setuid; chown 12:34 setuid; chmod 4755 setuid; cp /bin/true capable; setcap cap_net_raw=ep capable
     setfattr -n user.note -v hello linked; setfacl -m u:55:r,d:u:66:rw acl; truncate -s 50M sparse; mkfifo fifo; mknod null c 1 3`,
    `rm -r gone was-folder was-file was-link "$(printf '\\377')"; mkdir was-file was-link; touch was-folder was-link/inside; echo more >> linked`,
  ];
  const describeTree = `find . -printf '%p %y %m %U:%G %n %l %T@\\n' | sort; getfattr -Rhd -m- $(ls -d [a-z]* | grep -v line) 2>/dev/null; cat linked; du sparse`;
  const cache = newCache();
  const trees: string[] = [];
  for (const cached of [false, true]) {
    const { start, workspace } = jobOnDisk(cache, scratch());
    const shell = (script: string) => tool("sh", "-c", `cd "$0"; ${script}`, workspace.path);
    const steps = scripts.map((script, index) =>
      step(`s${index}`, { cache: "keep", run: () => void shell(`set -e; ${script}`) }),
    );
    expect((await start(steps).run()).steps).toMatchObject([{ cached }, { cached }]);
    trees.push(shell(describeTree));
  }
  expect(trees[0]).toMatch(/security.capability[^]*user.note/);
  expect(trees[1]).toBe(trees[0]);
});

test("a layer holds what changed, every name of a changed file, and their folders", async () => {
  const root = scratch();
  const { signal } = new AbortController();
  const shell = (script: string) => tool("sh", "-ec", `cd "$0"; ${script}; sleep 0.02`, root);
  shell("mkdir same edit old links; touch same/f edit/f edit/g links/f; ln links/f old/f");
  const before = await listTree(root, signal);
  shell("echo x > edit/f; mv old new");
  expect(changesBetween(before, await listTree(root, signal))).toEqual({
    removed: ["./old/f", "./old"],
    written: [".", "./edit", "./edit/f", "./links", "./links/f", "./new", "./new/f"],
  });
});

describe("damage", () => {
  const flip = (path: string) => fs.writeFileSync(path, fs.readFileSync(path).fill(1, 700, 701));
  test.each([
    ["0.tar", (path: string) => fs.truncateSync(path, 1024)],
    ["0.tar", flip],
    ["0.tar", fs.rmSync],
    ["entry.json", (path: string) => fs.truncateSync(path, 90)],
    ["entry.json", fs.rmSync],
  ])("to %s is noticed, and the step and those that lay on it are done and stored again (%#)", async (file, damage) => {
    const cache = newCache();
    await build(cache);
    const path = join(folderOf(cache, "two"), file);
    damage(path);
    const { ran, engine } = await build(cache);
    expect(ran).toEqual(["fetch", "two", "three", ...ALWAYS]);
    expect(engine.errors.find()).toMatchObject([{ kind: "repaired", module: "step-cache", place: path }]);
    expect(stepsIn(cache)).toEqual(["one", "three", "two"]);
    expect((await build(cache)).ran).toEqual(["fetch", ...ALWAYS]);
  });

  test("to the cache folder itself does not fail a build", async () => {
    const file = join(scratch(), "file");
    fs.writeFileSync(file, "");
    const { engine, result } = await build(new StepCache(join(file, "steps")));
    expect(result.status).toBe("completed");
    expect(engine.errors.find()).toMatchObject([
      { kind: "repaired", code: expect.stringMatching(/^(ENOTDIR|EEXIST)$/) },
    ]);
  });
});

test("builds that share a cache at once never mix their outcomes", async () => {
  const cache = newCache();
  const buildOnce = async () => {
    const { start, workspace } = jobOnDisk(cache);
    const [token, copy] = [join(workspace.path, "token"), join(workspace.path, "copy")];
    const engine = start([
      step("random", { cache: "keep", run: () => fs.writeFileSync(token, randomUUID()) }),
      step("copy", { cache: "keep", run: () => fs.copyFileSync(token, copy) }),
    ]);
    const { steps } = await engine.run();
    expect(fs.readFileSync(copy, "utf8")).toBe(fs.readFileSync(token, "utf8"));
    expect(engine.errors.find()).toEqual([]);
    return steps;
  };
  await Promise.all([buildOnce(), buildOnce(), buildOnce(), cache.prune()]);
  expect(fs.readdirSync(cache.folder)).toHaveLength(2);
  expect(await buildOnce()).toMatchObject([{ cached: true }, { cached: true }]);
});

test("steps before a failure are stored, and a resumed run stores what a killed one could not", async () => {
  const cache = newCache();
  const { start, writer } = jobOnDisk(cache);
  const steps = (run?: () => void) => [writer("one", { cache: "keep" }), writer("two", { cache: "keep", run })];
  await expect(start(steps(fail)).run()).rejects.toThrow();
  expect(stepsIn(cache)).toEqual(["one"]);
  await cache.prune({ maxBytes: 0 });
  await start(steps()).run({ resume: true });
  expect(stepsIn(cache)).toEqual(["one", "two"]);
});

test("a workspace can keep a step, and with it the later ones, out of the cache", async () => {
  const cache = newCache();
  const { start, writer, workspace, lines } = jobOnDisk(cache);
  Object.assign(workspace.trees, { veto: async (name: string) => (name === "two" ? "it holds a key" : undefined) });
  await start(["one", "two", "three"].map((name) => writer(name, { cache: "keep" }))).run();
  expect(stepsIn(cache)).toEqual(["one"]);
  expect(lines.join()).toContain('step "two" is not cached, nor any after it: it holds a key');
});

test("a local input, or another name for the same work, still finds the cached steps", async () => {
  const cache = newCache();
  for (const size of [1, 2]) {
    const make = step("make", { cache: "prepare", localInputs: () => ({ size }) });
    const engine = jobOnDisk(cache).start([make, step(`fill-${size}`, { cache: "keep", cacheName: "fill" })]);
    expect((await engine.run()).steps[1].cached).toBe(size === 2);
  }
});

test("a step whose input changes under it is not stored", async () => {
  const cache = newCache();
  let input = "before";
  const racing = step("racing", { cache: "keep", inputs: () => input, run: () => void (input = "after") });
  await jobOnDisk(cache).start([racing]).run();
  expect(cache.list()).toEqual([]);
});

test("a dry run neither reads nor writes the cache", async () => {
  const cache = newCache();
  await build(cache, {}, { dryRun: true });
  expect(fs.existsSync(cache.folder)).toBe(false);
});

describe("pruning", () => {
  test("keeps the cache under its cap, and takes the least recently used first, from the top down", async () => {
    const probe = newCache();
    await build(probe);
    const cache = newCache(probe.list()[0].bytes * 4.5);
    await build(cache, { one: "old" });
    await build(cache, { one: "new" });
    expect(stepsIn(cache)).toEqual(["one", "one", "three", "two"]);
    expect((await build(cache, { one: "new" })).ran).toEqual(["fetch", ...ALWAYS]);
  });

  test("spares what is in use, what is recent and what is not ours, and removes abandoned drafts", async () => {
    const cache = newCache();
    await build(cache);
    for (const name of ["draft-dead", "notes"]) fs.mkdirSync(join(cache.folder, name));
    expect(await cache.prune({ unusedSince: new Date(Date.now() - 60_000) })).toEqual([]);
    using _reader = tryLock(folderOf(cache, "one"), { shared: true });
    expect((await cache.prune({ maxBytes: 0 })).map(({ entry }) => entry.step)).toEqual(["three", "two"]);
    expect(fs.readdirSync(cache.folder).sort()).toEqual([cache.list()[0].id, "notes"]);
  });
});

test("the digest of an input folder follows its content and modes, and not its times", async () => {
  const root = scratch();
  const after = (script: string) => (tool("sh", "-ec", `cd "$0"; ${script}`, root), digestPath(root));
  const digests = [await after("mkdir d; echo 1 > d/f")];
  expect(await after("touch -d 2001-01-01 d/f")).toBe(digests[0]);
  for (const change of [
    "echo 2 > d/f",
    "chmod +x d/f",
    "mv d/f d/g",
    "ln -s a l",
    "ln -sf b l",
    "cp -p d/g h",
    "ln -f d/g h",
    "setfattr -n user.a -v 1 h",
    "setfattr -n user.a -v 2 h",
  ]) {
    digests.push(await after(change));
  }
  expect(new Set(digests).size).toBe(digests.length);
  await expect(digestPath(join(root, "none"))).rejects.toThrow(/cannot read the input .*none/);
});
