// Node's own `mkdir -p` never ends in /proc, which answers ENOENT although the parent is there.
import { join } from "node:path";
import { expect, test } from "vitest";
import { put, workshop } from "../ips/fixtures.js";
import { bin } from "../support/commands.js";

const NOWHERE = "/proc/gharial-test/folder";
/** A loop that never yields would outlive the test's own timeout. */
const wrapper = ["prlimit", "--cpu=10"];

const COMMANDS = {
  "pkg image-create": () => [NOWHERE],
  "pkgrepo create": () => [NOWHERE],
  "pkgrecv --raw": ({ repo }) => ["-s", repo, "-d", NOWHERE, "app"],
  "pkgrecv --clone": ({ repo }) => ["-s", repo, "-d", NOWHERE, "-p", "site"],
  "pkgrepo export-static": ({ repo }) => ["-s", repo, NOWHERE],
  "pkgdepend resolve": ({ folder }) => [
    "-S",
    "-d",
    NOWHERE,
    put(join(folder, "a.p5m"), "set name=pkg.fmri value=a@1\n"),
  ],
};

test.each(Object.entries(COMMANDS))("%s says that it cannot make a folder in /proc", async (command, args) => {
  const shop = workshop();
  await shop.publish("app@1", { "opt/app": "1" });
  const [name, subcommand] = command.split(" ");
  const { status, stderr } = await bin(name, [subcommand, ...args(shop)], { wrapper });
  expect([1, 2], stderr).toContain(status);
  expect(stderr).toContain("/proc/gharial-test");
  expect(stderr).not.toContain("This is a bug");
});
