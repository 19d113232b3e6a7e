import { expect, test } from "vitest";
import { Logger } from "../../src/base/log.js";
import { type Subcommand, suite } from "../../src/cli/ips/program.js";
import { bin } from "../support/commands.js";

/** What the handler is given, as `OPTION=VALUE ... : OPERAND ...`. */
async function parsed(line: string) {
  let seen;
  const run: Subcommand["run"] = ({ given, operands }) => {
    seen = [...given.map(({ name, value }) => `${name}=${value}`), ":", ...operands].join(" ");
    return 0;
  };
  const options = { "-n": "", "-v": "", "--no-index": "", "-a, -p, --publisher URI": "", "-t TYPE...": "" };
  const subcommands = { add: { summary: "", operands: "TYPE [FILE] NAME=VALUE...", options, run } };
  const context = { name: "tool", log: new Logger(), signal: new AbortController().signal, debug: false };
  await suite({ summary: "", options: { "-R DIR": "" }, subcommands })(line.split(" "), context);
  return seen;
}

test.each([
  ["add -nvv a b", "-n= -v= -v= : a b"],
  ["-R x add a -Ry b", "-R=x -R=y : a b"],
  ["add -npone -a two --publisher=t=3 a b", "-n= --publisher=one --publisher=two --publisher=t=3 : a b"],
  ["add -t -n a b", "-t=-n : a b"],
  ["add -t --help a - --no-index", "-t=--help --no-index= : a -"],
  ["add a -- -n -1 --help", ": a -n -1 --help"],
  ["-R add add add b", "-R=add : add b"],
])("%j is read as getopt reads it", async (line, expected) => {
  expect(await parsed(line)).toBe(expected);
});

test.each([
  ["list -x", "pkg list: unknown option '-x'"],
  ["list -1", "pkg list: unknown option '-1'"],
  ["list --json=yes", "unknown option"],
  ["list -g", "argument missing"],
  ["install", "missing required argument 'PATTERN'"],
  ["history now", "too many arguments"],
  ["instal a", 'unknown command "instal"'],
  ["help instal", 'unknown command "instal"'],
  ["-R /", "a subcommand is needed"],
])("pkg %s is bad usage", async (line, message) => {
  expect(await bin("pkg", line.split(" "))).toMatchObject({ status: 2, stderr: expect.stringContaining(message) });
});

test.each(["list -?", "list --help", "help list", "help -v list", "--help list"])("pkg %s shows help", async (line) => {
  const stdout = expect.stringMatching(/^Usage: pkg list \[OPTIONS\] \[PATTERN\.\.\.\].*-g URI .*-R DIR /s);
  expect(await bin("pkg", line.split(" "))).toMatchObject({ status: 0, stdout });
});
