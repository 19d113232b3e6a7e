import { beforeEach, expect, test } from "vitest";
import { bin, scratch, skipUnlessRoot } from "../support/commands.js";
import { readIn, systemImage } from "../support/pools.js";

beforeEach(skipUnlessRoot);

/** Should `-r` be ignored, the command lands on this other image, and not on the machine that runs the tests. */
async function commands() {
  const [image, other] = [await systemImage(), await systemImage()];
  const run = (name: string, ...args: string[]) => bin(name, args, { env: { GHARIAL_POOL: other } });
  return { image, run };
}

test("-r chooses the image for zonecfg, zoneadm and zlogin, and wins over GHARIAL_POOL", async () => {
  const { image, run } = await commands();
  expect(await run("zonecfg", "-r", image, "-z", "web", "create; set zonepath=/zones/web")).toMatchObject({
    status: 0,
  });
  expect(await readIn(image, "ROOT/first", "etc/zones/web.json")).toContain("/zones/web");

  expect((await run("zoneadm", "list", "-c")).stdout).toBe("global\n");
  expect((await run("zoneadm", "-r", image, "list", "-c")).stdout).toBe("global\nweb\n");
  expect((await run("zoneadm", "list", "-c", "-r", image)).stdout).toBe("global\nweb\n");
  expect((await run("zlogin", "-r", image, "web", "true")).stderr).toContain("it is configured");
  for (const args of [
    ["-r", image, "-z", "web", "shutdown", "-r"],
    ["-z", "web", "shutdown", "-r", "--root", image],
  ]) {
    expect((await run("zoneadm", ...args)).stderr).toContain("it is configured");
  }
});

test("-r is refused when it is empty, beside -R, or meant as on Solaris 11", async () => {
  const { image, run } = await commands();
  const refusal = (text: string) => ({ status: 2, stdout: "", stderr: expect.stringContaining(text) });
  expect(await run("zoneadm", "-r", "", "list")).toEqual(refusal("needs an image"));
  expect(await run("zoneadm", "-r", image, "-R", scratch(), "list")).toEqual(refusal("not both"));
  expect(await run("zonecfg", "-r", image, "-R", scratch(), "-z", "web", "info")).toEqual(refusal("not both"));
  expect(await run("zonecfg", "-z", "web", "-r", "info net")).toEqual(refusal("Solaris 11"));
});
