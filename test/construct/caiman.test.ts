import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { bin, scratch } from "../support/commands.js";
import { constructorManifest } from "../support/constructor.js";
import { writeTree } from "../support/debs.js";

function distroConst(manifest: string, ...args: string[]) {
  const validator = '#!/bin/sh\n[ "$1" = --strict ] && grep -q good "$2" || { echo "it is not good" >&2; exit 1; }\n';
  const cwd = writeTree(scratch(), { "dc.xml": manifest, good: "good", bad: "bad", validator });
  return bin("distro_const", ["build", ...args, "dc.xml"], { cwd }).then((outcome) => ({
    ...outcome,
    files: readdirSync(cwd),
  }));
}

const validated = (source: string, onError = "stop") =>
  constructorManifest(`<configuration name="mark" type="user" source="${source}" dest="/etc/site">
    <validation path="validator" args="--strict" on_error="${onError}"/></configuration>`);

test("-l lists Caiman's checkpoints among ours, in the manifest's order", async () => {
  const { status, stdout, stderr } = await distroConst(constructorManifest(), "-l");
  expect(status, stderr).toBe(0);
  const [heading, , ...rows] = stdout.trimEnd().split("\n");
  expect(heading).toMatch(/^Checkpoint +Resumable +Description$/);
  expect(rows.map((row) => row.split(" ")[0])).toEqual([
    ...["download", "target", "packages-in", "initramfs", "locale", "pre-pkg-img-mod", "boot", "mark", "packages"],
    ...["ba-init", "ba-config", "ba-arch", "boot-setup", "pkg-img-mod", "create-iso", "create-usb"],
    ...["ai-publish-package", "finish"],
  ]);
  expect(rows.filter((row) => / X /.test(row))).toEqual([expect.stringMatching(/^download/)]);
  expect(stdout).toMatch(/^create-iso +Do create-iso$/m);
});

test.each([
  ["CreateISO", "CreateIso", /dc\.xml:\d+: unknown checkpoint class "CreateIso"[^]*"CreateISO"/],
  ['checkpoint name="packages-in"', 'checkpoint name="other"', /no <software> is named "other"/],
  [">lz4<", ">rar<", /dc\.xml:\d+: unknown compression "rar"/],
])("%s changed to %s is refused with its line, before anything is made", async (old, changed, message) => {
  const { status, stderr, files } = await distroConst(constructorManifest().replace(old, changed));
  expect(stderr).toMatch(message);
  expect(status).toBe(1);
  expect(files).not.toContain("no-such-pool");
});

test("a configuration's validator is run, and stops the build unless told otherwise", async () => {
  expect(await distroConst(validated("good"), "-l")).toMatchObject({ status: 0, stderr: "" });
  const refusal = expect.stringMatching(/bad did not pass its validation: it is not good/);
  expect(await distroConst(validated("bad"), "-l")).toMatchObject({ status: 1, stderr: refusal });
  expect(await distroConst(validated("bad", "continue"), "-l")).toMatchObject({ status: 0, stderr: refusal });
});

test("a mistake on the command line exits with 2", async () => {
  expect((await distroConst(constructorManifest(), "-p", "nonsense")).status).toBe(2);
  expect((await distroConst(constructorManifest(), "-x")).status).toBe(2);
});
