// ssh-keygen makes the keys, and is the judge of each damaged one.
import { spawnSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { notices } from "../../src/manifest/notices.js";
import { tool } from "../support/commands.js";
import { inspect, load, problemsIn, withLines } from "./support.js";

const KINDS = { ed25519: "256", rsa: "2048", ecdsa: "384" };
const folder = mkdtempSync(join(tmpdir(), "gharial-test-"));
const keyOf = (kind: string) => readFileSync(join(folder, `${kind}.pub`), "utf8").trim();
const keys = (...entries: string[]) => `system: { root: { sshKeys: ${JSON.stringify(entries)} } }`;
const loaded = async (yaml: string) => (await load(withLines(yaml))).system.root.sshKeys;

beforeAll(() => {
  for (const [kind, bits] of Object.entries(KINDS)) {
    tool("ssh-keygen", "-q", "-t", kind, "-b", bits, "-N", "", "-C", "ann@home", "-f", join(folder, kind));
  }
});

afterAll(() => rmSync(folder, { recursive: true }));

function keygenTakes(line: string) {
  writeFileSync(join(folder, "tried"), `${line}\n`);
  return spawnSync("ssh-keygen", ["-l", "-f", join(folder, "tried")]).status === 0;
}

function encode(...fields: (string | Buffer)[]) {
  const framed = fields.map((field) => {
    const length = Buffer.alloc(4);
    length.writeUInt32BE(field.length);
    return Buffer.concat([length, Buffer.from(field)]);
  });
  return `${fields[0]} ${Buffer.concat(framed).toString("base64")}`;
}

test.each(Object.keys(KINDS))("a damaged %s key is refused whenever ssh-keygen refuses it", async (kind) => {
  const [type, data] = keyOf(kind).split(" ");
  const places = [5, 16, 24, 27, 31, 40, 60, data.length - 4, data.length - 3, data.length - 2, data.length - 1];
  const damaged = [
    ...places.map((at) => `${type} ${data.slice(0, at)} ann`),
    ...places.map((at) => `${type} ${data.slice(0, at)}${data[at] === "z" ? "y" : "z"}${data.slice(at + 1)}`),
    ...places.map((at) => `${type} ${data.slice(0, at)}${data.slice(at + 1)}`),
    ...["ssh-rsa", "ssh-ed25519", "ecdsa-sha2-nistp256", "ssh-ed2519"].map((word) => `${word} ${data}`),
    `${type} ${data}AAAA`,
    `${type} ${data}ann`,
    `my key ${type} ${data}`,
    data,
  ];
  const refused = await problemsIn(keys(...damaged));
  const isRefused = (index: number) => refused.some((problem) => problem.includes(`sshKeys[${index}] `));
  expect(damaged.filter((line, index) => isRefused(index) === keygenTakes(line))).toEqual([]);
});

test("options, security keys and comments stay as they are", async () => {
  const sound = [
    `restrict,pty,from="192.0.2.1,192.0.2.2",command="echo \\"ssh-rsa AAAA\\"" ${keyOf("rsa")}`,
    `cert-authority ${keyOf("ecdsa")}`,
    encode("sk-ssh-ed25519@openssh.com", Buffer.alloc(32, 1), "ssh:"),
    `${keyOf("ed25519")} J\u00fcrgen's`,
  ];
  expect(sound.filter((line) => !keygenTakes(line))).toEqual([]);
  expect(await loaded(keys(...sound))).toEqual(sound);
});

test.each(Object.keys(KINDS))("a wrapped %s key is joined, at any width and in any style of YAML", async (kind) => {
  const [type, data] = keyOf(kind).split(" ");
  for (const width of [16, 19, 40, 64, data.length - 1]) {
    const pieces = [type, ...(data.match(new RegExp(`.{1,${width}}`, "g")) ?? []), "ann@home"];
    for (const start of ["", "|\n        ", ">\n        "]) {
      const yaml = `system:\n  root:\n    sshKeys:\n      - ${start}${pieces.join("\n        ")}`;
      expect(await loaded(yaml)).toEqual([keyOf(kind)]);
    }
  }
});

test("a certificate stays valid, with a notice that it opens no account", async () => {
  tool("ssh-keygen", "-q", "-s", join(folder, "ecdsa"), "-I", "ann", join(folder, "ed25519.pub"));
  const { document, problems } = await inspect(withLines(keys(keyOf("ed25519-cert"))));
  expect([problems, document.manifest.system.root.sshKeys]).toEqual([[], [keyOf("ed25519-cert")]]);
  expect([...notices(document)].map(({ message }) => message)).toEqual([expect.stringContaining("is a certificate")]);
});

test("each mistake says what it is, and none quotes the key", async () => {
  const mistakes = [
    [keyOf("rsa").slice(0, 200), "is cut short or damaged"],
    [keyOf("ed25519").replace("ssh-ed25519", "ssh-rsa"), "says ssh-rsa, but its data is a key of the type ssh-ed25519"],
    [encode("ssh-rsa", Buffer.from([1, 0, 1]), Buffer.alloc(96, 0x71)), "is an RSA key of 767 bits"],
    [readFileSync(join(folder, "ed25519"), "utf8"), "is a private key"],
    [tool("ssh-keygen", "-e", "-f", join(folder, "rsa.pub")), "ssh-keygen -i"],
    [`${keyOf("rsa")}\n${keyOf("ed25519")}`, "holds more than one key"],
    [`no-ptty ${keyOf("rsa")}`, "nor one of sshd's options"],
    ["~/.ssh/id_ed25519.pub", "Give the content of that file"],
  ];
  const problems = await problemsIn(keys(...mistakes.map(([line]) => line)));
  expect(problems).toEqual(mistakes.map(([, message]) => expect.stringContaining(message)));
  expect(problems.join()).not.toMatch(/[\w+/]{40}/);
});
