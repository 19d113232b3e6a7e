import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { formatAs } from "../../src/library/manifest.js";
import { HASH, inspect, lines, load, problemsIn, withLines } from "./support.js";

const users = (...entries: string[]) => `system:\n  users:\n${entries.map((entry) => `    - ${entry}`).join("\n")}`;

test("no user or group of Debian's base-passwd can be a user's name", async () => {
  const masters = ["passwd", "group"].map((kind) => readFileSync(`/usr/share/base-passwd/${kind}.master`, "utf8"));
  const names = [...new Set(masters.join("").match(/^[^:\n]+/gm))];
  expect(names).toContain("disk");
  const problems = await problemsIn(users(...names.map((name) => `name: ${name}`)));
  expect(problems).toEqual(names.map((name) => expect.stringContaining(`"${name}"`)));
});

test.each([
  ["{ name: sgx }", `"sgx" is the name of one of the system's own groups or users Choose another name.`],
  ["{ name: crontab }", "the system's own"],
  ["{ name: _ssh }", "the system's own"],
  ["{ name: systemd-journal }", "the system's own"],
  ["{ name: ann, uid: 33 }", 'every Debian system gives this uid to "www-data"'],
  ["{ name: ann, home: /etc }", "/etc belongs to the system"],
  ["{ name: ann, home: /home }", "such as /home/ann"],
])("the user %s is refused", async (user, message) => {
  expect(await problemsIn(users(user))).toEqual([expect.stringContaining(message)]);
});

test("a service's name is free unless its package is installed", async () => {
  const system = users("name: docker", "name: postgres");
  expect(await problemsIn(system)).toEqual([]);
  const { problems } = await inspect(`name: a\nsoftware: [{ type: deb, install: [docker.io/trixie] }]\n${system}`);
  expect(lines(problems)).toEqual([
    expect.stringContaining('5: the package docker.io makes a user or a group named "docker"'),
  ]);
});

test("2,000 users with keys and shared settings are read, from YAML and from XML", async () => {
  const key = `ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIA${"a".repeat(42)} ${"comment ".repeat(80)}end`;
  const others = Array.from({ length: 1999 }, (_, n) => `{ <<: *all, name: u${n}, sshKeys: ["${key}"] }`);
  const manifest = await load(
    withLines(users(`&all { name: ann, groups: [adm], passwordHash: "${HASH}" }`, ...others)),
  );
  expect(manifest.system.users).toHaveLength(2000);
  expect(manifest.system.users[1999]).toMatchObject({ name: "u1998", groups: ["adm"], sshKeys: [key] });
  expect(await load(await formatAs("xml", manifest))).toEqual(manifest);
});

test("an alias stands for the last anchor of its name before it", async () => {
  const { system } = await load(
    withLines(
      users(
        "{ name: a, groups: &g [x] }",
        "{ name: b, groups: *g }",
        "{ name: c, groups: &g [y] }",
        "{ name: d, groups: *g }",
      ),
    ),
  );
  expect(system.users.map(({ groups }) => groups.join())).toEqual(["x", "x", "y", "y"]);
});

test.each([
  ["[users]", []],
  ["[network]", [expect.stringContaining("nobody can log in")]],
])("with askAtFirstBoot: %s and no login, the notices are right", async (groups, notices) => {
  expect(lines((await inspect(withLines(`system: { askAtFirstBoot: ${groups} }`))).notices)).toEqual(notices);
});
