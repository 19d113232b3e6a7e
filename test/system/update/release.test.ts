// A machine that release 0.1.0 installed and updated, with that release's own code.
import { existsSync, mkdirSync, readFileSync, renameSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { HOST } from "../../../src/platform/index.js";
import { TRIXIE } from "../../../src/platform/trixie.js";
import { buildOwnPackage } from "../../../src/transfer/deb/own-package.js";
import { repository, scratch, skipUnlessRoot, tool } from "../../support/commands.js";
import { sh } from "../../support/guest.js";
import { fixtureCache, smallManifest } from "../../support/images.js";
import { nextBoot, powerOn, prepare, restart, statusOf, waitUntilUp } from "../../support/machine.js";

beforeEach(skipUnlessRoot);

const RELEASE = "54ceaa2";

/** Returns a way to run its commands. */
function buildRelease() {
  const folder = join(fixtureCache, `release-${RELEASE}`);
  if (!existsSync(folder)) {
    const draft = `${folder}.${process.pid}`;
    mkdirSync(draft, { recursive: true });
    tool("bash", "-o", "pipefail", "-c", `git -C "$0" archive ${RELEASE} | tar -x -C "$1"`, repository, draft);
    symlinkSync(join(repository, "node_modules"), join(draft, "node_modules"));
    tool("npm", "--prefix", draft, "run", "bundle");
    renameSync(draft, folder);
  }
  return (...args: string[]) => tool(process.execPath, join(folder, "dist/bin/gharial.js"), ...args);
}

test("an update that it prepared brings today's Gharial and boots with its data, and can be rolled back", async () => {
  const released = buildRelease();
  const folder = scratch();
  const [image, manifest] = [join(folder, "disk.img"), join(folder, "manifest.yaml")];
  writeFileSync(manifest, JSON.stringify({ ...smallManifest("trixie", ["iproute2"]), boot: { timeout: 0 } }));
  released("install", manifest, "--image", image);
  await prepare(
    image,
    "cat >/opt/gharial.deb",
    readFileSync(await buildOwnPackage({ release: TRIXIE, architecture: HOST }, folder, {})),
  );
  released(
    "update",
    "-r",
    image,
    "--",
    "sh",
    "-ec",
    "dpkg -i /opt/gharial.deb; echo new >/etc/new; echo held >/home/held",
  );
  await prepare(image, "echo late >/etc/late; mkdir /orders; echo 1 >/orders/list");

  await using guest = powerOn(image);
  expect(await nextBoot(guest)).toEqual({ name: "debian-1", onTrial: true });
  expect.soft(await waitUntilUp(guest)).toBe("running");
  expect.soft(await sh(guest, "cat /etc/new /home/held /etc/late /orders/list")).toBe("new\nheld\nlate\n1");

  await sh(guest, "gharial rollback; echo 2 >>/orders/list");
  expect(await restart(guest)).toEqual({ name: "debian-2", onTrial: true });
  expect.soft(await waitUntilUp(guest)).toBe("running");
  expect
    .soft(await sh(guest, "test ! -e /etc/new; cat /etc/late /orders/list; dpkg --verify gharial"))
    .toBe("late\n1\n2");
  expect.soft(await statusOf(guest)).toMatchObject({ default: "debian-2", trial: null, kept: [] });
}, 1_800_000);
