import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Progress } from "../../src/netinstall/progress.js";
import { Store } from "../../src/netinstall/store.js";
import { bin, scratch } from "../support/commands.js";
import { standInStore } from "../support/install-server.js";

const MAC = "52:54:00:00:00:01";

test("a damaged record is one line of installadm status, and hides no other", async () => {
  const { store: folder, installadm } = await standInStore();
  const store = new Store(folder);
  new Progress(store).write({ mac: MAC, state: "failed", time: new Date().toISOString(), message: "no disk" });
  const damaged = ['{"mac":"52:5', "", "null", "[]", '{"state":"failed","time":"soon"}'];
  damaged.forEach((text, index) => writeFileSync(store.secret("clients", `52540000001${index}.json`), text));
  const lines = (await installadm("status")).split("\n").slice(1);
  expect(lines).toEqual([
    expect.stringMatching(/failed .*no disk/),
    ...damaged.map((_, index) => expect.stringMatching(`:1${index} .*unreadable .*52540000001${index}.json`)),
  ]);
});

test("a log that has lost its beginning says so, and only such a log", async () => {
  const progress = new Progress(new Store((await standInStore()).store));
  const half = (word) => progress.appendLog(MAC, Array(600).fill(word.repeat(1000)));
  half("a");
  half("b");
  expect(progress.log(MAC)).toMatch(/^a/);
  half("c");
  expect(progress.log(MAC)).toMatch(/^\[.*Earlier lines are gone\.\]\nb[b\n]+c[c\n]+$/);
});

test("installadm status says so if its folder does not exist", async () => {
  const store = join(scratch(), "typo");
  expect((await bin("installadm", ["--store", store, "status"])).stderr).toContain(`${store} does not exist`);
});
