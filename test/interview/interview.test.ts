import { readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { parse } from "yaml";
import { Logger } from "../../src/base/log.js";
import { GiB } from "../../src/base/size.js";
import { loadManifest } from "../../src/manifest/load.js";
import { gharial, scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { standInDisk } from "../support/disks.js";
import { installedDisk, standInAnswers, usedDisk } from "../support/interview.js";
import { begin, USER } from "./driver.js";

beforeEach(skipUnlessRoot);

const manifestOf = async (interview) => parse(await interview.download("install.yaml"));

test("a bad answer is explained at its field, and keeps the user on the page", async () => {
  const { goTo, answer, field, act, view } = await begin([usedDisk()]);
  const refuses = (id, value, error) => {
    const [page, old] = [view().page, field(id).value];
    answer({ [id]: value });
    act("next");
    expect([view().page, field(id).error]).toEqual([page, expect.stringMatching(error)]);
    answer({ [id]: old ?? "" });
  };
  await goTo("network");
  refuses("hostname", "my host", /letters/);
  answer({ addressing: "static", address: "192.0.2.9/24" });
  refuses("address", "192.0.2.9", /prefix/);
  refuses("gateway", "192.0.2.256", /IP address/);
  answer({ addressing: "dhcp" });
  await goTo("user");
  expect(field("userName").error).toBeUndefined();
  answer(USER);
  refuses("userName", "Ann", /small letters/);
  for (const name of ["www-data", "sgx", "crontab", "_ssh", "systemd-network"])
    refuses("userName", name, /system itself/);
  refuses("fullName", "a:b", /colon/);
  refuses("sshKey", "hello", /\.pub/);
  refuses("sshKey", "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIA", /\.pub/);
  refuses("rootPasswordAgain", "other", /differ/);
  answer({ sudo: false });
  act("next");
  expect(field("rootPassword").error).toMatch(/Nobody could manage/);
  await goTo("software", { sudo: true });
  act("go:user");
  await goTo("software", { userName: "postfix" });
  refuses("packages", "postfix", /makes a user or a group named postfix/);
  answer({ packages: "databse" });
  await expect.poll(() => field("packages").error).toMatch(/unknown package "databse".*"database"/s);
  expect(() => answer({ source: "sid" })).toThrow(/no such answer/);
  expect(() => answer({ packages: "a\nb" })).toThrow(/no such answer/);
  expect(() => act("install")).toThrow(/no action/);
});

test("a password is hashed at once, and shows in no view and no log", async () => {
  const [log, seen] = [new Logger(), []];
  log.addHandler({ log: ({ message }) => seen.push(message) });
  const { interview, goTo, answer, view } = await begin([usedDisk()], { log });
  await goTo("user");
  answer(USER);
  seen.push(JSON.stringify(view()));
  await goTo("summary");
  const { passwordHash } = (await manifestOf(interview)).system.users[0];
  expect(tool("perl", "-e", "print crypt($ARGV[0], $ARGV[1])", USER.password, passwordHash)).toBe(passwordHash);
  expect([...seen, JSON.stringify(view())].join("\n")).not.toMatch(/canary|\$6\$/);
});

test("going back keeps every answer, and saving gives YAML and XML that say the same", async () => {
  const disk = usedDisk();
  const { interview, goTo, act, view, answer, notes } = await begin([disk]);
  const network = {
    hostname: "shop",
    addressing: "static",
    address: "192.0.2.9/24, 2001:db8::9/64",
    gateway: "192.0.2.1",
    dns: "192.0.2.53",
  };
  await goTo("summary", {
    ...USER,
    ...network,
    keyboard: "de",
    variant: "nodeadkeys",
    layout: "free",
    timezone: "Asia/Tokyo",
  });
  const before = await interview.download("install.yaml");
  while (view().page !== "language") act("back");
  await goTo("summary");
  expect(await interview.download("install.yaml")).toBe(before);

  act("saveAs");
  const files = ["yaml", "xml"].map((syntax) => join(scratch(), `m.${syntax}`));
  for (const [index, syntax] of ["yaml", "xml"].entries()) {
    answer({ syntax, file: files[index] });
    act("save");
    await expect.poll(() => notes("good")).toEqual([`Saved as ${files[index]}.`]);
  }
  act("save");
  await expect.poll(() => notes("danger")).toEqual([expect.stringContaining("there already")]);
  const [yaml, xml] = await Promise.all(files.map(async (file) => (await loadManifest(file)).manifest));
  expect(xml).toEqual(yaml);
  expect(statSync(files[0]).mode & 0o777).toBe(0o600);
  expect(yaml.system).toMatchObject({ hostname: "shop", keymap: "de(nodeadkeys)", network: { dns: ["192.0.2.53"] } });
  expect((await gharial(["install", files[1], "--disk", disk.path, "--dry-run"])).stdout).toMatch(/kept +1 .*photos/);

  const again = await begin([disk], { file: files[0] });
  await again.goTo("summary");
  expect(await again.interview.download("install.yaml")).toBe(readFileSync(files[0], "utf8"));
});

test("what no field asks for stays as the manifest has it", async () => {
  const system = {
    users: [{ name: "ann", uid: 1500, groups: ["adm"] }, { name: "bob" }],
    services: { mask: ["cron"] },
    network: { interfaces: [{ mtu: 9000 }] },
  };
  const { interview, goTo } = await begin([usedDisk()], { given: { system, boot: { timeout: 1 } } });
  await goTo("summary", { fullName: "Ann" });
  expect(await manifestOf(interview)).toMatchObject({ system, boot: { timeout: 1 } });
});

test("the disks page says why a disk will not do", async () => {
  const [small, full, raw] = [standInDisk({ size: "600M" }), standInDisk({ table: "label: gpt\n,\n" }), standInDisk()];
  tool("mkswap", raw.path);
  const { goTo, answer, field } = await begin([small, full, raw]);
  await goTo("disks");
  const errorOf = (layout, { path }) => (answer({ layout, disk: path }), field("disk").error);
  expect(field("disk").value).toBe("");
  expect(errorOf("whole", small)).toMatch(/too small/);
  expect(errorOf("free", full)).toMatch(/Only .* is free/);
  expect(errorOf("edit", raw)).toMatch(/only as a whole/);
  expect(errorOf("whole", raw)).toBeUndefined();
  answer({ layout: "mirror", mirror: [raw.path] });
  expect(field("mirror").error).toMatch(/two disks/);
});

test("the confirmation names each disk that loses data, and needs agreeing to", async () => {
  const [used, blank] = [usedDisk(), standInDisk({ size: "20G" })];
  const writes = used.writes();
  const { goTo, act, notes, view } = await begin([used, blank]);
  await goTo("confirm", { ...USER, layout: "mirror", mirror: [used.path, blank.path] });
  expect(notes("warning")).toEqual([
    `${used.path}, 20 GiB loses 2 partitions, with all their data: ext4 "photos", Partition 2.`,
  ]);
  act("install");
  expect([view().page, used.writes()]).toEqual(["confirm", writes]);
});

test("beside another system, the confirmation tells of its loader and of no lost data", async () => {
  const disk = usedDisk();
  tool("sh", "-c", `echo loader | dd of=${disk.path} conv=notrunc,fsync status=none`);
  const { goTo, notes } = await begin([disk]);
  await goTo("confirm", { ...USER, layout: "free" });
  expect([notes("good"), notes("warning")]).toEqual([["No data is lost."], [expect.stringContaining("loader")]]);
});

test("the answers of an upgrade serve for a fresh install, and a proxy's password stays out of sight", async () => {
  const proxy = "http://ann:canary@127.0.0.1:9";
  const { interview, goTo } = await begin([usedDisk()], {
    given: { target: { pools: [{ action: "existing" }] }, proxy },
  });
  await goTo("user", { mode: "fresh", layout: "whole" });
  Object.entries(USER).forEach(([id, value]) => interview.answer(id, value));
  interview.act("next");
  expect(JSON.stringify(interview.view())).toContain("ann:********@");
  expect(await manifestOf(interview)).toMatchObject({ proxy, target: { pools: [{ action: "create" }] } });
});

test("a proxy's password that is typed in is not sent back, and outlasts a change to the rest", async () => {
  const { interview, goTo, field, answer } = await begin([usedDisk()]);
  await goTo("software", USER);
  answer({ source: "trixie", archive: "http://127.0.0.1:9/debian", proxy: "http://ann:canary@127.0.0.1:9" });
  expect(JSON.stringify(interview.view())).not.toContain("canary");
  answer({ proxy: `${field("proxy").value}9` });
  expect(await manifestOf(interview)).toMatchObject({ proxy: "http://ann:canary@127.0.0.1:99" });
});

test.each([{}, { passphraseFile: "/dev/null" }])(
  "a pool with the encryption %j stays encrypted",
  async (encryption) => {
    const { interview, settled } = await begin([usedDisk()], { given: { target: { pools: [{ encryption }] } } });
    await settled();
    expect((await manifestOf(interview)).target.pools).toMatchObject([{ type: "zfs", encryption }]);
  },
);

test("a disk that changes after the summary is not written", async () => {
  const disk = usedDisk();
  const { goTo, act, notes, view, answer } = await begin([disk]);
  await goTo("confirm", USER);
  disk.onPartition(2, 'mkswap -q -L newcomer "$1"');
  const writes = disk.writes();
  answer({ agreed: true });
  act("install");
  await expect.poll(() => view().page).toBe("failed");
  expect([notes("danger"), disk.writes()]).toEqual([[expect.stringContaining("have changed")], writes]);
  act("revise");
  await goTo("confirm");
  expect(notes("warning")[0]).toContain("newcomer");
});

test("the editor's partitions are made, in German sizes, and a retry goes on without making them again", async () => {
  const disk = usedDisk();
  const kept = disk.partitions()[0];
  const { goTo, act, answer, view, field } = await begin([disk], { language: "de" });
  await goTo("disks");
  answer({ layout: "edit", deleted: ["2"], rootSize: "8.5 GB", swapSize: "0" });
  expect(field("rootSize").error).toContain("8,5 GiB");
  act("add");
  answer({ rootSize: "8,5 GB", "extraSizes.0": "1.500 MB", "extraTypes.0": "windows" });
  act("go:language");
  answer({ language: "en" });
  await goTo("confirm", USER);
  answer({ agreed: true });
  act("install");
  await expect.poll(() => view().page).toBe("failed");
  const made = disk.partitions();
  expect(made[0]).toEqual(kept);
  expect(made.find(({ name }) => name === "gharial-root").size * 512).toBe(8.5 * GiB);
  expect(made.filter(({ type }) => /^(EBD0A0A2|0657FD6D)/.test(type)).map(({ type }) => type.slice(0, 4))).toEqual([
    "EBD0",
  ]);

  expect(made.find(({ type }) => type.startsWith("EBD0")).size * 512).toBe(1500 * 2 ** 20);

  act("retry");
  expect(view().page).toBe("progress");
  await expect.poll(() => view().page).toBe("failed");
  act("log");
  expect(view().blocks.at(-1).lines.length).toBeGreaterThan(5);
  expect(disk.partitions()).toEqual(made);
});

test("existing systems are found, and only ours can be upgraded", async () => {
  const [ours, foreign] = [await installedDisk(), usedDisk()];
  const root = scratch();
  tool("mkdir", join(root, "etc"));
  writeFileSync(join(root, "etc/os-release"), 'PRETTY_NAME="Other Linux"\n');
  foreign.onPartition(2, `mkfs.ext4 -q -d ${root} "$1"`);
  const { interview, goTo, field, view } = await begin([ours, foreign]);
  await goTo("mode");
  const [, upgrade, other] = field("mode").options;
  expect(upgrade).toMatchObject({
    label: `Upgrade rpool on ${ours.path}`,
    detail: "Boot environment: first",
    disabled: false,
  });
  expect(other).toMatchObject({
    label: expect.stringContaining("Other Linux"),
    detail: expect.stringContaining("Not installed by Gharial"),
    disabled: true,
  });
  await goTo("summary", { ...USER, mode: upgrade.value });
  expect(view().steps.map(({ label }) => label)).not.toContain("Disks");
  expect((await manifestOf(interview)).target).toMatchObject({ pools: [{ name: "rpool", action: "existing" }] });
});

test("a discovery that fails can be tried again", async () => {
  const link = join(dirname(await standInAnswers()), "disk");
  const { goTo, notes, act, field } = await begin([{ path: link }]);
  await goTo("mode");
  expect(notes("danger")).toEqual([expect.stringContaining("could not be read")]);
  tool("ln", "-s", usedDisk().path, link);
  act("discover");
  await goTo("disks");
  expect(field("disk").options).toHaveLength(1);
});
