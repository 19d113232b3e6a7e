import { readFileSync } from "node:fs";
import { beforeEach, expect, test } from "vitest";
import { scratch, skipUnlessRoot } from "../../support/commands.js";
import { buildDeb } from "../../support/debs.js";
import { sh } from "../../support/guest.js";
import {
  freshImage,
  powerOn,
  prepare,
  restart,
  statusOf,
  USE_LOCAL_ARCHIVE,
  waitUntilUp,
} from "../../support/machine.js";

beforeEach(skipUnlessRoot);

const shop = (version: string) => readFileSync(buildDeb(scratch(), "shop", { version }));

/** The timer's own schedule then fires within seconds. */
const AT_NIGHT = `mkdir -p /etc/systemd/system/gharial-update.timer.d
  printf '[Timer]\\nRandomizedDelaySec=0\\nAccuracySec=1s\\n' >/etc/systemd/system/gharial-update.timer.d/exact.conf
  systemctl daemon-reload
  date --set "tomorrow 02:59:50" >/dev/null`;

test("the timer updates at night and restarts the machine, and does nothing once there is nothing new", async () => {
  const image = await freshImage();
  await prepare(
    image,
    "cat >/tmp/shop.deb; dpkg -i /tmp/shop.deb; echo REBOOT=yes >>/etc/gharial/update.conf",
    shop("1"),
  );
  await prepare(image, `mkdir /srv/archive; cat >/srv/archive/shop.deb; ${USE_LOCAL_ARCHIVE}`, shop("2"));

  await using guest = powerOn(image);
  await waitUntilUp(guest);
  await sh(guest, AT_NIGHT);
  expect(await restart(guest, "systemctl enable --now gharial-update.timer")).toEqual({
    name: "debian-1",
    onTrial: true,
  });
  expect(await waitUntilUp(guest)).toBe("running");
  expect(await statusOf(guest)).toMatchObject({ default: "debian-1" });
  expect(await sh(guest, "dpkg-query -W shop; systemctl is-active gharial-update.timer")).toBe("shop\t2\nactive");

  await sh(guest, "systemctl start gharial-update.service");
  expect(await sh(guest, "beadm list -H -o name,flags,policy")).toBe("debian;;static\ndebian-1;NR;auto,static");
}, 1_800_000);
