import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { ESLint } from "eslint";
import tseslint from "typescript-eslint";
import { expect, test } from "vitest";
import { importOrder } from "../../scripts/import-order.js";
import { packageVersion } from "../../src/base/package.js";
import { bin, binPath, gharial, PROGRAMS, repository, scratch, skipUnlessRoot, startBin } from "../support/commands.js";

test("help lists the commands, and each command has help of its own", async () => {
  const { status, stdout } = await gharial(["--help"]);
  const names = [...stdout.matchAll(/^ {2}(\S+)/gm)].map(([, name = ""]) => name);
  expect([status, names]).toEqual([0, expect.arrayContaining(["install", "check", "run", "doctor"])]);
  for (const name of names) {
    const help = await gharial([name, "--help"]);
    expect([name, help.status, help.stdout + help.stderr]).toEqual([name, 0, expect.stringMatching(/usage/i)]);
  }
});

test.each([
  [["instal"], 'unknown command "instal"\n  Did you mean "install"?'],
  [["beadm", "lsit"], 'unknown command "lsit"\n  Did you mean "list"?'],
  [["pkg", "lsit"], 'unknown command "lsit"\n  Did you mean "list"?'],
  [["zoneadm", "help", "nothing"], 'unknown command "nothing"'],
  [["mirror", "-r", "absent.img", "repair", "--dry-run"], "unknown option '--dry-run'"],
  [["beadm", "-r", "absent.img", "list", "--json", "-o", "name"], "cannot be used with"],
  [["build", "absent.yaml", "--out", "absent", "--list-steps", "--progress", "json"], "cannot be used with"],
  [["check", "--jsn", "a"], "unknown option '--jsn'"],
  [["beadm", "list", "--jsn"], "gharial beadm: unknown option '--jsn'"],
  [["installadm", "list", "--bogus"], "See `gharial installadm list --help`."],
  [["check", "absent.yaml"], "absent.yaml: there is no such file"],
  [["run", "absent.img"], "absent.img: there is no such image file"],
  [["run", "--uefi", "--bios", "a.img"], "cannot be used with"],
])("gharial %j exits 2", async (args, message) => {
  expect(await gharial(args)).toMatchObject({ status: 2, stderr: expect.stringContaining(message) });
});

test("every program tells the version", async () => {
  for (const name of Object.keys(PROGRAMS))
    expect((await bin(name, ["--version"])).stdout, name).toBe(`gharial ${packageVersion()}\n`);
});

test.each([
  [["--bus", "sata"], "which QEMU's SATA disks lack"],
  [["--bios"], "needs UEFI"],
])("run %j refuses an image with 4096-byte sectors", async (flags, message) => {
  const image = join(scratch(), "a.img");
  writeFileSync(image, `${"\0".repeat(4096)}EFI PART`);
  expect(await gharial(["run", image, "--network", "none", ...flags])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(message),
  });
});

test("doctor names a missing tool, what needs it and how to get it", (context) => {
  skipUnlessRoot(context);
  const hide = 'mount --bind /dev/null "$(command -v mkfs.vfat)" && "$@"';
  const args = ["--mount", "sh", "-c", hide, "-", process.execPath, binPath("gharial"), "doctor"];
  const { status, stdout } = spawnSync("unshare", args, { encoding: "utf8" });
  expect(stdout).toMatch(/MISSING +mkfs\.vfat +install +making the EFI system partition +dosfstools/);
  expect(stdout).toContain("Run `sudo apt-get install dosfstools`.");
  expect(status).toBe(1);
});

test("run says how to leave, and that works", async () => {
  const image = join(scratch(), "a,b:c.img");
  writeFileSync(image, Buffer.alloc(1 << 20));
  const { status, stderr } = await startBin("gharial", ["run", image, "--network", "none"], { input: "\x01x" }).done;
  expect(stderr).toContain("Ctrl-A and then X");
  expect(status).toBe(0);
});

test.each([
  ["src/be/a.ts", 'import "../storage/pool.js"; import "./b.js";', 0],
  ["src/base/a.ts", 'import "../engine/index.js";', 1],
  ["src/boot/a.ts", 'export * from "../manifest/load.js";', 1],
  ["src/transfer/deb/a.ts", 'await import("../../cli/main.js");', 1],
])("the import order in %s: %s", async (file, code, errors) => {
  const overrideConfig = {
    files: ["**/*.ts"],
    languageOptions: { parser: tseslint.parser },
    plugins: { gharial: { rules: { order: importOrder } } },
    rules: { "gharial/order": "error" },
  } as const;
  const eslint = new ESLint({ cwd: repository, overrideConfigFile: true, overrideConfig });
  const [result] = await eslint.lintText(code, { filePath: join(repository, file) });
  expect(result?.messages.map(({ ruleId }) => ruleId)).toEqual(Array(errors).fill("gharial/order"));
});
