import { describe, expect, test } from "vitest";
import { loadManifest } from "../../src/library/manifest.js";
import { inspect, instance, lines, load, PACKAGES, problemsIn, save, withLines } from "./support.js";

const user = (settings: string) => `system: { users: [{ name: ann, ${settings} }] }`;

describe("a plain meaning is taken", () => {
  test.each([
    [user("sudo: yes"), user("sudo: true")],
    [user("sudo: No"), user("sudo: false")],
    [user('sudo: "true"'), user("sudo: true")],
    [user("sudo: NOPASSWD"), user("sudo: nopasswd")],
    [user("changePassword: on"), user("changePassword: true")],
    [user('uid: "1500", gid: "100"'), user("uid: 1500, gid: 100")],
    [user("groups: adm"), user("groups: [adm]")],
    ["target: { swap: no, dump: false }", "target: { swap: off }"],
    ["target: { swap: 0, dump: none }", "target: { swap: off }"],
    ["target: { swap: yes }", "target: { swap: auto }"],
    ["target: { pools: [{ type: ZFS, root: yes }] }", "target: { pools: [{ type: zfs, root: true }] }"],
    ["target: { disks: [{ boot: yes, wipe: y }] }", "target: { disks: [{ boot: true, wipe: true }] }"],
    ['version: "1"\noutputs: ISO\nboot: { timeout: "-1" }', "outputs: [iso]\nboot: { timeout: -1 }"],
    ["system: { timezone: europe/berlin, keymap: DE }", "system: { timezone: Europe/Berlin, keymap: de }"],
  ])("%s", async (written, meant) => {
    expect(await load(withLines(written))).toEqual(await load(withLines(meant)));
  });

  test("inside an entry whose type is in capitals", async () => {
    const { software } = await load(
      "name: a\nsoftware: [{ type: DEB, suite: Bookworm, install: vim, recommends: yes }]",
    );
    expect(software).toMatchObject([{ type: "deb", suite: "bookworm", install: ["vim"], recommends: true }]);
  });

  test("before a profile adds to it", async () => {
    const profiles = [save(user("groups: video, sudo: yes"))];
    const { manifest } = await loadManifest(save(withLines(user("groups: adm"))), { profiles });
    expect(manifest.system.users).toMatchObject([{ groups: ["adm", "video"], sudo: true }]);
  });

  test.each([
    ["de_DE.utf8", "de_DE.UTF-8"],
    ["de_DE.UTF8", "de_DE.UTF-8"],
    ["en_IN.UTF-8", "en_IN.UTF-8"],
    ["C.utf8", "C.UTF-8"],
    ["sr_RS.utf8@latin", "sr_RS.UTF-8@latin"],
    ["de_DE.iso885915@euro", "de_DE.ISO-8859-15@euro"],
    ["en_US.88591", "en_US.ISO-8859-1"],
    ["ja_JP.eucJP", "ja_JP.EUC-JP"],
    ["german", "de_DE"],
  ])("the locale %s is %s", async (written, locale) => {
    const { system } = await load(
      withLines(`system: { locale: ${written}, localeCategories: { LC_TIME: ${written} } }`),
    );
    expect([system.locale, system.localeCategories.LC_TIME]).toEqual([locale, locale]);
  });

  test.each(["4Gi", "512Mi", "1.5G", "1.125G", "0.500G"])("the size %s", async (size) => {
    expect(await problemsIn(`target: { swap: ${size}, bootPoolSize: ${size} }`)).toEqual([]);
  });
});

test.each([
  [user("sudo: maybe"), 'must be true or false or nopasswd, not "maybe"'],
  [user('uid: "1.500"'), "must be a whole number"],
  [user('groups: "adm, video"'), "system.users[0].groups must be a list"],
  ["target: { swap: 1 }", "or a size such as 2G"],
  ["target: { swap: 1.024M }", 'target.swap is only 1 MiB, since "." is the decimal point Did you mean "1024M"?'],
  ["target: { swap: 16.384 MB }", 'Did you mean "16384 MB"?'],
  ["target: { disks: [{ partitions: [{ size: 20.000M }] }] }", 'Did you mean "20000M"?'],
  ["target: { swap: 4M }", "4 MiB is too little for swap"],
  ["target: { dump: 512K }", "512 KiB is too little for dump"],
])("%s is not guessed at", async (yaml, message) => {
  expect(await problemsIn(yaml)).toEqual([expect.stringContaining(message)]);
});

test("a vast swap gets a notice", async () => {
  const { notices } = await inspect(withLines("target: { swap: 4096G }\nsystem: { autologin: root }"));
  expect(lines(notices)).toEqual([expect.stringContaining("4 TiB is a great deal of swap")]);
});

test.each([
  ["keymap", "uk", '"gb"'],
  ["keymap", "en", '"us"'],
  ["keymap", "en_GB", '"gb"'],
  ["keymap", "sv-latin1", '"se"'],
  ["keymap", "de-latin1-nodeadkeys", '"de(nodeadkeys)"'],
  ["keymap", "de(nodeadkey)", '"de(nodeadkeys)"'],
  ["keymap", "dvorak", '"us(dvorak)"'],
  ["keymap", "German", '"de"'],
  ["keymap", "xx", undefined],
  ["locale", "en_UK", '"en_GB.UTF-8"'],
  ["locale", "en-us", '"en_US.UTF-8"'],
  ["locale", "de", '"de_DE.UTF-8"'],
  ["locale", "jp_JP.UTF-8", '"ja_JP.UTF-8"'],
  ["locale", "en_DE.UTF-8", '"en_US.UTF-8"'],
  ["locale", "fr_CA.UTF-9", '"fr_CA.UTF-8"'],
  ["locale", "xx_YY", undefined],
  ["timezone", "PST", '"America/Los_Angeles"'],
  ["timezone", "IST", '"Asia/Kolkata" or "Europe/Dublin" or "Asia/Jerusalem"'],
  ["timezone", "New York", '"America/New_York"'],
  ["timezone", "Europe/Tokyo", '"Asia/Tokyo"'],
  ["timezone", "Europe/Munich", undefined],
  ["timezone", "XST", undefined],
])("the hint for the %s %s is %s", async (key, name, meant) => {
  const [problem, ...others] = (await inspect(withLines(`system: { ${key}: "${name}" }`))).problems;
  expect([/^Did you mean (.*)\?$/.exec(problem?.hint ?? "")?.[1], problem?.code, others]).toEqual([
    meant,
    "invalid-value",
    [],
  ]);
});

test("the hint for an offset reverses its sign, as the zones' names do", async () => {
  expect(await problemsIn("system: { timezone: UTC+2 }")).toEqual([expect.stringContaining('"Etc/GMT-2"')]);
});

test("XML that declares Windows-1252 keeps the characters that Latin-1 lacks", async () => {
  const xml = `<?xml version="1.0" encoding="windows-1252"?>${instance(PACKAGES, 'name="\x80 \x96 \xe4"')}`;
  expect((await load(Buffer.from(xml, "latin1"))).label).toBe("\u20ac \u2013 \u00e4");
});
