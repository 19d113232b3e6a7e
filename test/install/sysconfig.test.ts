// The first boot's questions, on a folder that stands in for the system. Its programs are only noted.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Tree } from "../../src/base/tree.js";
import { configureQuestions, readQuestions } from "../../src/configure/questions.js";
import { omissions } from "../../src/install/read-manifest.js";
import { Sysconfig } from "../../src/interview/sysconfig.js";
import { loadManifest } from "../../src/library/manifest.js";
import { scratch, tool } from "../support/commands.js";
import { writeTree } from "../support/debs.js";

const FILES = {
  "usr/lib/gharial/sysconfig.conf": "",
  "usr/share/zoneinfo/Asia/Tokyo": "",
  "etc/passwd": "root:x:0:0::/root:/bin/bash\nann:x:1000:1000::/home/ann:/bin/bash\n",
};

async function installed(settings: object, files: Record<string, string> = FILES) {
  const file = join(scratch(), "m.yaml");
  writeFileSync(file, JSON.stringify({ name: "a", software: [{ type: "deb" }], system: settings }));
  const document = await loadManifest(file);
  const [ran, warnings] = [[], []];
  const run = async (...call) => void ran.push(call.slice(0, 2).flat().join(" "));
  const system = Object.assign(new Tree(writeTree(scratch(), files)), { run });
  configureQuestions({ system, document, operation: { log: { log: (_level, text) => warnings.push(text) } } });
  const ask = () => {
    const dialogue = new Sysconfig(system, readQuestions(system), { language: "en" });
    onTestFinished(() => dialogue[Symbol.asyncDispose]());
    return dialogue;
  };
  return { system, document, ran, warnings, ask };
}

const fieldsOf = (dialogue: Sysconfig) => dialogue.view().blocks.flatMap(({ id }) => id ?? []);

test("only what the manifest names is asked, and once one console has applied it the other ends too", async () => {
  const { system, ran, ask } = await installed({ askAtFirstBoot: ["identity", "Location"] });
  const [screen, serial] = [ask(), ask()];
  expect(fieldsOf(screen)).toEqual(["hostname"]);
  screen.answer("hostname", "no good");
  screen.act("next");
  expect(screen.view().page).toBe("network");
  screen.answer("hostname", "marsh");
  screen.act("next");
  expect(fieldsOf(screen)).toEqual(["timezone"]);
  screen.answer("timezone", "Asia/Tokyo");
  screen.act("next");
  expect(system.read("/etc/hostname")).toBeUndefined();
  expect(serial.view().isOver).toBe(false);

  screen.act("apply");
  await expect.poll(() => screen.view().isOver).toBe(true);
  serial.lookAgain();
  expect(serial.view().isOver).toBe(true);
  expect(system.read("/etc/hostname")).toBe("marsh\n");
  expect(tool("readlink", join(system.root, "etc/localtime"))).toBe("/usr/share/zoneinfo/Asia/Tokyo\n");
  expect(ran).toContain("hostname --file /etc/hostname");
  expect(tool("find", system.root, "-path", "*/etc/*sysconfig*")).toBe("");
});

test("a setting that cannot be applied is explained, and the questions stay", async () => {
  const { system, ask } = await installed({ askAtFirstBoot: ["location"], timezone: "Europe/Berlin" });
  const dialogue = ask();
  dialogue.act("next");
  dialogue.act("apply");
  await expect.poll(() => JSON.stringify(dialogue.view().blocks)).toContain("has no time zone");
  expect([dialogue.view().isOver, readQuestions(system)?.timezone]).toEqual([false, "Europe/Berlin"]);
});

test("the name of a user that the system has is refused", async () => {
  const dialogue = (await installed({ askAtFirstBoot: ["users"] })).ask();
  dialogue.answer("userName", "ann");
  expect(dialogue.view().blocks.find(({ id }) => id === "userName").error).toBeDefined();
});

test("what will not be asked gets a warning", async () => {
  const { document, warnings } = await installed({ askAtFirstBoot: ["users", "support"] }, {});
  expect([...omissions(document)].map(({ message }) => message)).toEqual([
    'the first boot has no question about "support"',
  ]);
  expect(warnings).toEqual([expect.stringContaining("nothing is asked")]);
});
