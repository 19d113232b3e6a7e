import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { earlyBoot } from "./early-boot.js";

const TRIAL = "/usr/lib/gharial/trial";
const GENERATOR = "/usr/lib/systemd/system-generators/gharial-trial-generator";
const ON_TRIAL = "ro gharial.trial=600 panic=5";

test.each([
  ["a=1 b=2", "a", "1\n"],
  ["a=1 a=x=y", "a", "x=y\n"],
  ["ro gharial.mirror quiet", "gharial.mirror", "\n"],
  ["a=* b", "a", "*\n"],
  ["init=/bin/own init=/ours", "init /ours", "/bin/own\n"],
  ["init=/ours", "init /ours", undefined],
  ["not.gharial.trial=5 gharial.trials=6", "gharial.trial", undefined],
  ["", "a", undefined],
])("with the command line '%s', kernel_argument %s", (line, words, value) => {
  const { status, stdout } = earlyBoot(line).sh(`. /usr/lib/gharial/kernel-arguments; kernel_argument ${words}`);
  expect({ status, stdout }).toEqual(value === undefined ? { status: 1, stdout: "" } : { status: 0, stdout: value });
});

test.each([
  [ON_TRIAL, false, ["emergency", "multi-user", "rescue", "sysinit"]],
  [ON_TRIAL, true, []],
  ["ro", false, []],
])("with '%s', and the trial passed: %s, the generator adds to %j", (line, hasPassed, targets) => {
  const system = earlyBoot(line);
  if (hasPassed) system.write("/run/gharial/trial-passed", "");
  expect(system.sh(`mkdir /units; ${GENERATOR} /units`)).toMatchObject({ status: 0, stderr: "" });
  expect(readdirSync(join(system.root, "units")).sort()).toEqual(targets.map((name) => `${name}.target.wants`));
});

test("a trial whose hooks succeed passes, and restarts nothing", () => {
  const system = earlyBoot(ON_TRIAL);
  system.write("/usr/sbin/bootadm", '#!/bin/sh\necho "$2" >>/hooks\n');
  expect(system.sh(`${TRIAL} pass`).stdout).toBe("The trial boot has passed.\n");
  expect(system.read("/hooks")).toBe("trial-serves\ntrial-passed\n");
  expect(system.read("/proc/sysrq-trigger")).toBeUndefined();
});

test("a trial whose hook fails notes the hook's reason, and restarts the machine", () => {
  const system = earlyBoot(ON_TRIAL);
  system.write("/usr/sbin/bootadm", "#!/bin/sh\necho port 22 is closed\nexit 1\n");
  system.sh(`${TRIAL} reachable`);
  expect(system.read("/var/lib/gharial/trial/reason")).toBe("port 22 is closed\n");
  expect(system.read("/proc/sysrq-trigger")).toBe("b\n");
});

test("an ordinary boot is never restarted as a failed trial", () => {
  const system = earlyBoot("ro");
  expect(system.sh(`${TRIAL} fail why`).status).toBe(0);
  expect(system.read("/proc/sysrq-trigger")).toBeUndefined();
});
