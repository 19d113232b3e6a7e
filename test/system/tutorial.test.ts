import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { PROGRAMS, binPath, repository, scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { nextBoot, powerOn } from "../support/machine.js";

beforeEach(skipUnlessRoot);

const PROMPT = /root@shop:~# /;

test("the tutorial's machine is updated, broken, and comes back", async () => {
  const [folder, text] = [scratch(), readFileSync(join(repository, "docs/tutorial.md"), "utf8")];
  const commands = Object.keys(PROGRAMS).map((name) => `${name}() { node ${binPath(name)} "$@"; }`);
  const onHost = [...text.matchAll(/^```sh\n([^]*?)^```/gm)].map(([, block]) => block.replace(/^sudo /gm, ""));
  tool("env", "-C", folder, "bash", "-ec", [...commands, ...onHost].join("\n"));

  await using guest = powerOn(join(folder, "shop.img"));
  await guest.waitFor(/Welcome to the shop/);
  for (const [, line] of text.matchAll(/^root@shop:~# (.*)/gm)) {
    await guest.waitFor(PROMPT);
    guest.send(`systemctl is-system-running --wait; ${line}; echo "status $?"\n`);
    if (line.includes("--reboot")) {
      expect([await nextBoot(guest), await nextBoot(guest)]).toMatchObject([{ name: "shop-2" }, { name: "shop-1" }]);
    } else {
      const [outcome] = await guest.waitFor(line === "poweroff" ? /Power down/ : /status \d+/);
      expect(outcome, line).toMatch(/status 0|Power down/);
    }
  }
  expect(guest.transcript).toMatch(/shop-1 +NR /);
});
