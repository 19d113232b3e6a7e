import { chmodSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { findSecretIn } from "../../src/install/resume/workspace.js";
import { scratch } from "../support/commands.js";
import { writeTree } from "../support/debs.js";

test.each([
  ["etc/motd", "hello", 0o644, undefined],
  ["etc/wifi.conf", "psk", 0o640, "/etc/wifi.conf"],
  ["etc/tls.pem", "-----BEGIN OPENSSH PRIVATE KEY-----\n", 0o644, "/etc/tls.pem"],
  ["root/.netrc", "password", 0o644, "/root/.netrc"],
])("whether an overlay with %s holds a secret", async (path, content, mode, expected) => {
  const source = writeTree(scratch(), { [path]: content });
  chmodSync(join(source, path), mode);
  expect(await findSecretIn({ source, destination: "/" }, { hostPath: String })).toBe(expected);
});
