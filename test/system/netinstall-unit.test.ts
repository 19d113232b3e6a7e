import { beforeEach, expect, test } from "vitest";
import { skipUnlessRoot } from "../support/commands.js";
import { sh } from "../support/guest.js";
import { imageWith, powerOn, waitUntilUp } from "../support/machine.js";

beforeEach(skipUnlessRoot);

/** A link that ends inside the guest, and a store with a stand-in for an image. */
const SITE = `ip link add lan type veth peer name far; ip address add 192.0.2.1/24 dev lan; ip link set lan up; ip link set far up
  mkdir /root/image; cd /root/image; for file in vmlinuz initrd.img root.squashfs; do echo "$file" >"$file"; done
  installadm create-service -n base -s /root/image >/dev/null`;

const FETCH = `timeout 180 sh -c 'until curl -sf --max-time 5 -o /tmp/boot.ipxe tftp://192.0.2.1/boot.ipxe; do sleep 1; done'
  curl -s tftp://192.0.2.1/undionly.kpxe | cmp - /usr/lib/ipxe/undionly.kpxe
  curl -sf "$(grep -om1 'http://[^/]*' /tmp/boot.ipxe)/images/base/vmlinuz"`;

test("installadm's unit serves, comes back after a kill, and leaves nothing when it is stopped", async () => {
  await using guest = powerOn(await imageWith("install-server", ["curl", "dnsmasq-base", "ipxe", "procps"]));
  await waitUntilUp(guest);
  await sh(guest, `${SITE}\nsystemctl enable --now installadm@lan`);
  expect(await sh(guest, FETCH)).toBe("vmlinuz");

  await sh(guest, "systemctl kill --kill-whom=main --signal=KILL installadm@lan; sleep 6");
  expect(await sh(guest, FETCH)).toBe("vmlinuz");

  await sh(guest, "systemctl stop installadm@lan");
  expect(await sh(guest, "systemctl show -P Result installadm@lan; pgrep -c dnsmasq || true")).toBe("success\n0");
});
