import { existsSync, mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { findTool } from "../../../src/base/run.js";
import { must, race } from "../../campaigns/kills.js";
import { VICTIMS } from "../../campaigns/victims.js";
import { put } from "../../ips/fixtures.js";
import { gharial, scratch, skipUnlessRoot, tool } from "../../support/commands.js";
import { writeTree } from "../../support/debs.js";
import { tracesOf } from "../../support/host.js";
import { smallManifest } from "../../support/images.js";
import { describeImage, differences } from "../../support/trees.js";

beforeEach(skipUnlessRoot);

const HOUR = 3_600_000;

/** An install whose packages come from the step cache, and the tree that it makes when nothing is in its way. */
async function project(home = scratch()) {
  const [manifest, image] = [put(join(scratch(), "m.yaml"), JSON.stringify(smallManifest())), join(home, "a.img")];
  const install = (flags: string[], env = {}) => gharial(["install", manifest, "--image", image, ...flags], { env });
  expect((await install([])).status).toBe(0);
  rmSync(image);
  const { stderr: log } = await install(["--debug"]);
  const expected = describeImage(image);
  rmSync(image);
  const finish = async (where: string) => {
    await expect.poll(() => tracesOf(image), { message: where }).toEqual([]);
    if (!existsSync(image)) expect(await install(["--resume"]), where).toMatchObject({ status: 0 });
    expect(differences(expected, describeImage(image)), where).toEqual([]);
    rmSync(image);
  };
  return { manifest, image, install, log, finish };
}

/** The install is whole without these. Any other tool that fails must fail it. */
const DISPENSABLE = ["fstrim"];

/** A folder for `PATH`, with which `name` fails both on the host and in the sandbox. Each failure leaves `used` there. */
function failing(name: string) {
  const fail = 'echo >"${0%/*}/used"; echo no luck >&2; exit 3';
  const sandbox = `case " $* " in *" -- ${name} "*) ${fail};; esac\nexec ${findTool("bwrap")} "$@"`;
  return writeTree(scratch(), { bwrap: `#!/bin/sh\n${sandbox}\n`, [name]: `#!/bin/sh\n${fail}\n` });
}

test("whichever tool fails, the install says what it said or does without it, and can be finished", {
  timeout: HOUR,
}, async () => {
  const { install, log, image, finish } = await project();
  const names = [...new Set([...log.matchAll(/debug: \$ ([\w.-]+)/g)].map(([, name]) => name))];
  expect(names.length).toBeGreaterThan(5);
  for (const name of process.env.CAMPAIGN_TOOLS?.split(",") ?? names) {
    const folder = failing(name);
    const { status, stderr } = await install([], { PATH: `${folder}:${process.env.PATH}` });
    console.log(name, `status ${status}`);
    expect.soft(existsSync(join(folder, "used")), `the stand-in for ${name} has run`).toBe(true);
    const expected = DISPENSABLE.includes(name)
      ? { status: 0, hasImage: true }
      : { status: expect.toBeOneOf([1, 2]), hasImage: false, stderr: expect.stringContaining("no luck") };
    expect.soft({ status, hasImage: existsSync(image), stderr }, name).toMatchObject(expected);
    expect(stderr, name).not.toContain("This is a bug");
    await finish(name);
  }
});

test("whichever step finds the disk full, no image appears that is not whole, and a resume finishes it", {
  timeout: HOUR,
}, async () => {
  const home = join(scratch(), "small");
  mkdirSync(home);
  tool("mount", "-t", "tmpfs", "-o", "size=3G", "none", home);
  onTestFinished(() => void tool("umount", "--lazy", home));
  const { manifest, install, finish } = await project(home);
  const steps = JSON.parse(await must(["gharial", "install", manifest, "--list-steps", "--json"])).map(
    ({ name }) => name,
  );
  for (const step of steps.slice(steps.indexOf("target") + 1)) {
    // After the checks for room have passed, as when something else fills the disk meanwhile.
    const fill = {
      name: "fill",
      before: step,
      in: "host",
      run: `test -e ${home}/armed || exit 0; cat /dev/zero >${home}/filler || :`,
    };
    put(
      manifest,
      JSON.stringify({ ...smallManifest(), checkpoints: [{ ...fill, run: `${fill.run} # ${Date.now()}` }] }),
    );
    put(join(home, "armed"), "");
    const { status, stderr } = await install([]);
    expect.soft([status, stderr], step).toEqual([1, expect.stringMatching(/a\.img is full/)]);
    for (const name of ["armed", "filler"]) rmSync(join(home, name));
    await finish(step);
  }
});

test.each(Object.keys(VICTIMS))("two of %s at once do what one does", async (name) => race(await VICTIMS[name](), 5));
