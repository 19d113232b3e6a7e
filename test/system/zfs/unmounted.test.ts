import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { partitionDevice } from "../../../src/block/layout.js";
import { openSystem } from "../../../src/be/system.js";
import { DeviceStack } from "../../../src/block/stack.js";
import { HelperHost } from "../../../src/storage/zfs/helper/host.js";
import { gharial, scratch, skipUnlessRoot } from "../../support/commands.js";
import { sh } from "../../support/guest.js";
import { powerOn, waitUntilUp } from "../../support/machine.js";
import { blank, makeSystemImage, readIn, standInGrub, writeFiles } from "../../support/pools.js";
import { LONG, zfsImage } from "./machine.js";

beforeEach(skipUnlessRoot);

test(
  "ZFS itself has none and legacy as the mount points of such datasets, also after a backup and a restore",
  async () => {
    expect(await gharial(["zfs-helper"])).toMatchObject({ status: 0 });
    const image = await makeSystemImage(join(scratch(), "disk.img"), { type: "zfs", files: standInGrub() });
    {
      await using system = await openSystem(image);
      for (const kind of ["legacy", "none"]) {
        await system.pool.create(`unmounted/${kind}`, {
          facts: { unmounted: kind },
          properties: { recordsize: "16K" },
        });
        await using files = await system.pool.open(`unmounted/${kind}`);
        writeFiles(files.root, { note: kind });
      }
      expect.soft((await system.pool.fstab()).map(({ mountpoint }) => mountpoint)).toEqual(["/home", "/var/log"]);
    }
    const [file, restored] = [join(scratch(), "backup"), blank()];
    expect(await gharial(["backup", "-r", image, file])).toMatchObject({ status: 0 });
    expect(await gharial(["restore", file, restored, "--yes"])).toMatchObject({ status: 0 });
    expect.soft(await readIn(restored, "unmounted/legacy", "note")).toBe("legacy");

    await using stack = new DeviceStack();
    const disk = stack.disk(restored);
    const device = await partitionDevice(disk, "rootPool");
    await using helper = await HelperHost.start([device], {});
    await helper.run("zpool", ["import", "-fN", "-d", helper.deviceThere(device), "rpool"]);
    const datasets = ["rpool/unmounted/legacy", "rpool/unmounted/none"];
    const { stdout } = await helper.run("zfs", ["list", "-Ho", "mountpoint,recordsize", ...datasets]);
    expect(stdout).toBe("legacy\t16K\nnone\t16K\n");
  },
  LONG,
);

test(
  "an installed system boots without mounting them, and a line in the fstab mounts the legacy one",
  async () => {
    await using guest = powerOn(await zfsImage());
    expect.soft(await waitUntilUp(guest)).toBe("running");
    const datasets = "rpool/unmounted/spare rpool/unmounted/vm";
    expect.soft(await sh(guest, `zfs list -Ho mountpoint,mounted ${datasets}`)).toBe("none\tno\nlegacy\tno");

    await sh(guest, "echo 'rpool/unmounted/vm /vm zfs nofail' >>/etc/fstab");
    await sh(guest, "systemctl daemon-reload; systemctl start vm.mount");
    expect(await sh(guest, "findmnt -no SOURCE /vm")).toBe("rpool/unmounted/vm");
  },
  LONG,
);
