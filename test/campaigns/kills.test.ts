import { beforeEach, expect, test } from "vitest";
import { skipUnlessRoot } from "../support/commands.js";
import { kill, killAroundCommit, race } from "./kills.js";
import { VICTIMS } from "./victims.js";

beforeEach(skipUnlessRoot);

test.each(["beadm destroy", "pkg update", "pkgsend publish"])(
  "%s is whole or absent after a kill, and can be run again",
  async (name) => {
    const { before, after } = await kill(name, await VICTIMS[name](), 2);
    expect(before + after).toBe(2);
  },
);

test("pkgsend publish is whole or absent after kills on both sides of its commit point", async () => {
  await killAroundCommit("pkgsend publish", await VICTIMS["pkgsend publish"]());
});

test.each(["beadm create", "pkg uninstall"])("two of %s at once do what one does", async (name) =>
  race(await VICTIMS[name](), 1),
);
