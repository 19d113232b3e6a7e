import { beforeEach, expect, test } from "vitest";
import { skipUnlessRoot } from "../support/commands.js";
import { diskOfOtherDebian, standInAnswers } from "../support/interview.js";
import { inTerminal } from "../support/terminal.js";

beforeEach(skipUnlessRoot);

const enter = (times: number) => Array(times).fill("Enter");

test("saved answers come back on another disk, searches find places, and the summary warns", async () => {
  const passwordHash = `$6$salt$${"x".repeat(86)}`;
  const file = await standInAnswers({
    target: { disks: [{ serial: "GONE", pool: "rpool" }] },
    system: { root: { passwordHash }, users: [{ name: "ann", sudo: true, passwordHash }] },
  });
  const { press, shows, screen } = inTerminal([
    "install",
    "--ask",
    file,
    "--disk",
    diskOfOtherDebian().path,
    "--no-cache",
  ]);
  await shows("Welcome");
  press(...enter(2), "Arrakis", "Enter");
  await shows("Nothing matches.");
  press("C-u", "French", ...enter(3));
  await shows("No installed system");
  press(...enter(2));
  await shows("(*) Free space");
  press(...enter(5 + 3), "Munich", ...enter(3));
  await shows("Who will use it?");
  press("Enter", "C-u", "sgx", "Enter");
  await shows("The system itself uses that name.");
  press("C-u", "ann", ...enter(5));
  await shows("Backspace removes it");
  press("BSpace", ...enter(3));
  await shows("needs at least");
  press(...enter(6));
  await shows("Is this right?");
  expect(screen()).toMatch(/Secure\s+Boot\s+will\s+refuse.*User +ann, sudo\n.*Europe\/Berlin.*Keyboard +fr\n/s);
  press("BTab", "BTab", "Enter");
  await shows(/Quit the installer\?.*Your answers are lost/s);
  press("BTab", "Enter");
  await shows("status 1");
});
