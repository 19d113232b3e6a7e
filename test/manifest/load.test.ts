import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Ajv } from "ajv";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import {
  formatManifest,
  inspectManifest,
  loadManifest,
  manifestJsonSchema,
  withoutSecrets,
} from "../../src/library/manifest.js";
import { gharial, repository, scratch } from "../support/commands.js";

const HASH = `$6$salt$${"a".repeat(86)}`;
const LEAST = "name: a\nsoftware: [{ type: deb }]\n";

function save(content, folder = scratch()) {
  const file = join(folder, "m.yaml");
  writeFileSync(file, content);
  return file;
}

const load = async (content) => (await loadManifest(save(content))).manifest;

/** Each problem as "line: message hint". */
const problems = async (content) =>
  (await inspectManifest(save(content))).problems
    .toSorted((a, b) => (a.place?.line ?? 0) - (b.place?.line ?? 0))
    .map(({ place, message, hint }) => `${place?.line}: ${message}${hint ? ` ${hint}` : ""}`);

describe("a sound manifest", () => {
  test("gets its defaults", async () => {
    expect(await load(LEAST)).toMatchObject({
      version: 1,
      target: { pools: [{ name: "rpool" }] },
      software: [{ suite: "trixie", components: ["main"] }],
      system: { timezone: "UTC", locale: "C.UTF-8", keymap: "us", network: { interfaces: [{ addresses: [] }] } },
    });
  });

  test("keeps the spelling of numbers where text is wanted", async () => {
    const { name, system } = await load(
      "name: 1.10\nsoftware: [{ type: deb }]\nsystem:\n  hostname: 007\n  keymap: no\n" +
        "  files: [{ path: /a, content: true, mode: 0600, owner: 1000 }]",
    );
    expect([name, system.hostname, system.keymap]).toEqual(["1.10", "007", "no"]);
    expect(system.files[0]).toMatchObject({ content: "true", mode: "0600", owner: "1000" });
  });

  test("may have empty keys, aliases and merges", async () => {
    const { users } = (
      await load(
        `${LEAST}target:\nsystem:\n  files:\n  users:\n    - &a { name: a, groups: [adm] }\n    - { <<: *a, name: b }`,
      )
    ).system;
    expect(users.map(({ name, groups }) => [name, groups])).toEqual([
      ["a", ["adm"]],
      ["b", ["adm"]],
    ]);
  });

  const text = `# Gr\u00fc\u00dfe\n${LEAST}system:\n  files:\n    - path: /a\n      content: |\n        one\n        two\n`;
  const utf16 = Buffer.from(`\uFEFF${text}`, "utf16le");
  const forms = {
    "a byte-order mark": `\uFEFF${text}`,
    "UTF-16": utf16,
    "big-endian UTF-16": Buffer.from(utf16).swap16(),
    "UTF-16 without a mark": Buffer.from(text, "utf16le"),
    CRLF: text.replaceAll("\n", "\r\n"),
    CR: text.replaceAll("\n", "\r"),
    "a Latin-1 comment": Buffer.from(text, "latin1"),
  };
  test.each(Object.entries(forms))("reads the same with %s", async (_, content) => {
    expect((await load(content)).system.files[0]?.content).toBe("one\ntwo\n");
    expect(await load(content)).toEqual(await load(text));
  });

  test("survives being written and read again", async () => {
    await fc.assert(
      fc.asyncProperty(fc.string({ unit: "binary-ascii" }), fc.string({ unit: "grapheme" }), async (a, b) => {
        const manifest = await load(LEAST);
        manifest.system.files = [{ path: "/a", content: a + b, mode: "0644", owner: "0", group: "root" }];
        expect(await load(formatManifest(manifest))).toEqual(manifest);
      }),
      { seed: 1, numRuns: 60 },
    );
  });
});

describe("mistakes", () => {
  test("all come in one run, each with its line and the nearest spelling", async () => {
    const manifest = `name: a
sofware: []
software:
  - type: deb
    suite: trixy
  - { type: cpio, source: nowhere }
system:
  hostnmae: a
  timezone: Europe/Berlim
  locale: en_UK.utf8
  keymap: dee
  autologin: admn
  users:
    - { name: admin, passwordHash: hunter2 }
    - { name: admin, uid: many }
    - { nmae: b }
  network:
    interfaces: [{ addresses: [192.0.2.1] }]
  timezone: UTC
`;
    expect(await problems(manifest)).toEqual([
      '2: unknown key "sofware" in the manifest Did you mean "software"?',
      '5: software[0].suite must be trixie or bookworm, not "trixy" Did you mean "trixie"?',
      expect.stringMatching(/^6: there is no folder .*nowhere/),
      '8: unknown key "hostnmae" in system Did you mean "hostname"?',
      '9: unknown time zone "Europe/Berlim" Did you mean "Europe/Berlin"?',
      '10: unknown locale "en_UK.utf8" Did you mean "en_GB.UTF-8"?',
      '11: unknown keymap "dee" Did you mean "de"?',
      '12: "admn" is neither root nor one of the users Did you mean "admin"?',
      "14: system.users[0].passwordHash must be a hash as `openssl passwd -6` prints it, never the password",
      "15: system.users[1].uid must be a number",
      '15: the user "admin" is given twice',
      '16: unknown key "nmae" in system.users[2] Did you mean "name"?',
      expect.stringMatching(/^18: .* must be an address with the length of its prefix/),
      '19: "timezone" is already given on line 9',
    ]);
  });

  test.each([
    ["", "the manifest is empty"],
    ["- a", "1: the manifest must be a mapping"],
    ["name: a", '1: the manifest needs "software"'],
    ["name: a\nsoftware: [{ type: dep }]", 'not "dep" Did you mean "deb"?'],
    ["name: a\n\tsoftware: []", "2: this line is indented with a tab"],
    ["name:\u00a0a\nsoftware: []", "1: this looks like a space, but is the character U+00A0"],
    [`${LEAST}system:\n\u3000hostname: a`, "4: this looks like a space, but is the character U+3000"],
    [`\`\`\`yaml\n${LEAST}\`\`\`\n`, "1: this line is a Markdown fence"],
    [`${LEAST}---\nname: b`, "3: a manifest is one YAML document"],
    [`${LEAST}version: 2`, "a later format needs a later Gharial"],
    [`${LEAST}System: {}`, 'Did you mean "system"?'],
    [`${LEAST}__proto__: {}`, 'unknown key "__proto__"'],
    [`${LEAST}system: *none`, "3: no anchor &none"],
    [`${LEAST}system: { timezone: berlin }`, 'Did you mean "Europe/Berlin"?'],
    [`${LEAST}system: { users: [{ name: root }] }`, "go in system.root"],
    [`${LEAST}system: { users: [{ name: a, description: "x\\nroot" }] }`, "one line of text"],
    [`${LEAST}system: { files: [{ path: /a/../../b, content: x }] }`, "an absolute path"],
    [`${LEAST}system: { files: [{ path: /a }] }`, 'either "content" or "source"'],
    [`${LEAST}system: { kernelArguments: [root=/dev/sda] }`, "must not choose the root"],
    [`${LEAST}system: { services: { enable: [a], mask: [a.service] } }`, 'the unit "a.service" is given twice'],
    [`${LEAST}system: { network: { interfaces: [{ routes: [{ to: default }] }] } }`, 'needs "via"'],
    [Buffer.from(`${LEAST}system: { users: [{ name: a, description: J\u00fcrgen }] }`, "latin1"), "not valid UTF-8"],
  ])("%j is refused", async (content, message) => {
    expect(await problems(content)).toEqual([expect.stringContaining(message)]);
  });

  const laughs = Array.from({ length: 9 }, (_, n) => `a${n + 1}: &a${n + 1} [${`*a${n},`.repeat(9)}]`);
  test.each([
    ["size", `#${"x".repeat(17_000_000)}`, "larger than the limit of 16 MiB"],
    ["brackets", "[".repeat(200_000), "nested more than 32 deep"],
    ["dashes", "- ".repeat(100_000), "nested more than 32 deep"],
    ["indentation", Array.from({ length: 600 }, (_, n) => `${" ".repeat(n)}a:`).join("\n"), "nested more than 32"],
    ["colons", `x:\n  ${"a: ".repeat(12_000)}b\nc: d`, "nested more than 32 deep"],
    [
      "deep indentation",
      `${Array.from({ length: 5000 }, (_, n) => `${" ".repeat(n)}a:`).join("\n")}\nc: d`,
      "nested more than 32",
    ],
    ["lines", "\n".repeat(600_000), "more than 500000 lines"],
    ["a path", `${LEAST}system: { users: [{ name: a, home: ${"/a".repeat(4_000_000)} }] }`, "is longer than 256 KiB"],
    ["pools", `${LEAST}target:\n  pools:\n${"    - name: rpool\n".repeat(1300)}`, "must have at most 100 entries"],
    ["values", `[${"1,".repeat(1_000_000)}]`, "more than 250000 values"],
    ["aliased text", `a: &a ${"x".repeat(100_000)}\nb: [${"*a,".repeat(200)}]`, "more than 16 MiB of text"],
    ["expansion", ["a0: &a0 1", ...laughs].join("\n"), "more than 250000 values, with aliases expanded"],
    ["a cycle", "a: &a [*a]", "nested more than 32 deep"],
  ])("the limit on %s holds", async (_, content, message) => {
    expect(await problems(content)).toEqual([expect.stringContaining(message)]);
  });

  test("no damage to a manifest makes the reader throw", async () => {
    const sound = readFileSync(join(repository, "examples/server.yaml"), "utf8");
    const junk = fc.constantFrom("", ":", "- ", "[", "}", "&a ", "*a", "!!set ", "? ", "\n", "\t", "~", "<<: ", '"');
    const folder = scratch();
    await fc.assert(
      fc.asyncProperty(fc.array(fc.tuple(fc.nat(sound.length), fc.nat(30), junk), { maxLength: 3 }), async (edits) => {
        const text = edits.reduce((all, [at, cut, put]) => all.slice(0, at) + put + all.slice(at + cut), sound);
        const { document, problems } = await inspectManifest(save(text, folder));
        expect(document !== undefined || problems.length > 0).toBe(true);
        for (const { place } of problems) expect(place?.file).toContain("m.yaml");
      }),
      { seed: 2, numRuns: 400 },
    );
  });
});

test("the copy without secrets has no hash, URL password or private file", async () => {
  const manifest = await load(`name: a
software: [{ type: deb, proxy: "http://me:canary@127.0.0.1:3128" }]
system:
  root: { passwordHash: "${HASH}" }
  files:
    - { path: /etc/key, content: canary, mode: "0640" }
    - { path: /root/note, content: canary }
    - { path: /etc/motd, content: welcome }`);
  const text = formatManifest(withoutSecrets(manifest));
  expect(text).not.toMatch(/canary|\$6\$/);
  expect((await load(text)).system.files[2]?.content).toBe("welcome");
});

describe("the published schema", () => {
  const published = JSON.parse(readFileSync(join(repository, "schema/manifest.schema.json"), "utf8"));
  const isValid = new Ajv({ strict: false }).compile(published);

  test("is current (`npm run schema` rewrites it)", () => {
    expect(published).toEqual(manifestJsonSchema());
  });

  test("refuses an unknown key", () => {
    expect(isValid(parse(`${LEAST}system: { hostnmae: a }`))).toBe(false);
  });

  const examples = readdirSync(join(repository, "examples")).filter((name) => name.endsWith(".yaml"));
  test.each(examples)("accepts examples/%s, as `gharial check` does", async (name) => {
    const file = join(repository, "examples", name);
    expect(isValid(parse(readFileSync(file, "utf8")))).toBe(true);
    expect(await gharial(["check", file])).toMatchObject({ status: 0, stdout: `${file} is valid\n` });
  });
});

test("`gharial check` exits 2 and names the place, also as JSON", async () => {
  const file = save(`${LEAST}system:\n  timezone: Mars`);
  const plain = await gharial(["check", file]);
  expect(plain.status).toBe(2);
  expect(plain.stderr).toContain(`${file}:4:13: unknown time zone "Mars"`);
  const json = await gharial(["check", "--json", file]);
  expect(json.status).toBe(2);
  expect(JSON.parse(json.stdout)).toMatchObject({ valid: false, problems: [{ place: { line: 4, column: 13 } }] });
});
