// The suites for pools and boot environments, on ZFS. They need its module, so they run in a guest.
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { GiB } from "../../../src/base/size.js";
import { repository, scratch, skipUnlessRoot, tool } from "../../support/commands.js";
import { copyImage } from "../../support/images.js";
import { powerOn, waitUntilUp } from "../../support/machine.js";
import { LONG, zfsImage } from "./machine.js";

beforeEach(skipUnlessRoot);

const ALL_SUITES = [
  "storage/pool",
  "storage/zfs-pool",
  "be/library",
  "be/beadm",
  "recovery/mirror",
  "recovery/backup",
  "recovery/sends",
  "update/data",
  "update/rollback",
];
const SUITES = process.env.ZFS_SUITES?.split(",") ?? ALL_SUITES;
const CHECKOUT = [
  "dist",
  "node_modules/",
  "package.json",
  "src",
  "system",
  "test",
  "tsconfig.json",
  "vitest.config.ts",
];

test(
  "the suites for pools and boot environments pass on ZFS",
  async () => {
    // The guest only lends its kernel and tools to the checkout, so the image of an earlier build will do.
    const image = process.env.ZFS_IMAGE ? copyImage(process.env.ZFS_IMAGE, scratch()) : await zfsImage();
    const archive = join(scratch(), "checkout.tar");
    tool("tar", "--create", "--file", archive, "--directory", repository, ...CHECKOUT);
    await using guest = powerOn(image, { disks: [image, archive], memory: 4 * GiB });
    await waitUntilUp(guest);
    const { status, output } = await guest.run(
      `mount -t tmpfs -o size=90% none /mnt && cd /mnt && tar -xf /dev/vdb && mkdir tmp
    export GHARIAL_TEST_POOL=zfs TMPDIR=/mnt/tmp NO_COLOR=1
    node node_modules/vitest/vitest.mjs run --project unit --testTimeout 2400000 -t "${process.env.ZFS_TESTS ?? ""}" \\
      ${SUITES.map((name) => `test/${name}.test.ts`).join(" ")}`,
      2 * LONG,
    );
    expect(status, output).toBe(0);
    expect(output).toMatch(
      process.env.ZFS_TESTS ? /Tests +\d+ passed/ : new RegExp(`Test Files +${SUITES.length} passed`),
    );
  },
  3 * LONG,
);
