// The host's `pkg` and its zones on a machine that runs, through a reboot into the boot environment that `pkg` made.
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { GiB } from "../../../src/base/size.js";
import { put, workshop } from "../../ips/fixtures.js";
import { gharial, skipUnlessRoot } from "../../support/commands.js";
import { sh } from "../../support/guest.js";
import { smallManifest, withOwnRepository } from "../../support/images.js";
import { powerOn, restart, waitUntilUp } from "../../support/machine.js";
import { LONG, zfsManifest } from "../zfs/machine.js";

beforeEach(skipUnlessRoot);

const SYNCED = "depend type=parent fmri=feature/package/dependency/self variant.opensolaris.zone=nonglobal";
/** A line for the host, then for `db` and for `web`. */
const CONTENTS = "for root in / /zones/db/root /zones/web/root; do echo $(cat $root/opt/app/*); done";

async function installHost(base) {
  const { folder, publish } = workshop();
  for (const version of [1, 2]) {
    await publish(`core@${version}`, { "opt/app/core": `core-${version}\n` }, SYNCED);
    await publish(`tool@${version}`, { "opt/app/tool": `tool-${version}\n` });
  }
  const zone = { name: "any", software: [{ type: "deb", install: ["iputils-ping"] }] };
  const manifest = {
    ...withOwnRepository(base, ["core@1"]),
    boot: { timeout: 0 },
    zones: ["db", "web"].map((name) => ({
      name,
      manifest: put(join(folder, "zone.yaml"), JSON.stringify(zone)),
      source: put(join(folder, `${name}.cfg`), `create; set zonepath=/zones/${name}; set autoboot=true`),
    })),
  };
  const image = join(folder, "host.img");
  const file = put(join(folder, "host.yaml"), JSON.stringify(manifest));
  const { status, stderr } = await gharial(["install", file, "--image", image]);
  expect(status, stderr).toBe(0);
  return image;
}

test.for([
  ["btrfs", smallManifest()],
  ["zfs", zfsManifest()],
])("on %s, zones follow their host's pkg in place and through a reboot", { timeout: LONG }, async ([, manifest]) => {
  await using guest = powerOn(await installHost(manifest), { memory: 2 * GiB });
  expect(await waitUntilUp(guest)).toBe("running");

  await sh(guest, "pkg install -q -r -C 2 core@1; pkg install -q -r -z web tool@1");
  const before = "core-1 tool-1\ncore-1\ncore-1 tool-1";
  expect(await sh(guest, CONTENTS)).toBe(before);

  await sh(guest, "pkg update -q --require-new-be --be-name packaged core tool");
  expect(await sh(guest, CONTENTS)).toBe(before);
  await sh(guest, "zlogin -S db 'echo late >/srv/row' </dev/null");

  expect(await restart(guest)).toEqual({ name: "packaged", onTrial: true });
  expect(await waitUntilUp(guest)).toBe("running");
  expect.soft(await sh(guest, CONTENTS)).toBe("core-2 tool-2\ncore-2\ncore-2 tool-1");
  expect.soft(await sh(guest, "zlogin -S db cat /srv/row </dev/null")).toBe("late");
  expect.soft(await sh(guest, "pkg audit-linked -aH")).toMatch(/^zone:db +synced\nzone:web +synced$/);
});
