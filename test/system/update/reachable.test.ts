import { beforeEach, expect, test } from "vitest";
import { skipUnlessRoot } from "../../support/commands.js";
import { sh } from "../../support/guest.js";
import { imageWith, nextBoot, powerOn, prepare, restart, statusOf, waitUntilUp } from "../../support/machine.js";

beforeEach(skipUnlessRoot);

const SHOP = `[Service]
ExecStartPre=/bin/sh -c 'echo started >>/home/starts'
ExecStart=/usr/bin/systemd-socket-activate --listen 8080 /bin/true
[Install]
WantedBy=multi-user.target
`;

/** On an isolated network, QEMU's DHCP server names no router. */
const ADD_ROUTER = `for file in /etc/systemd/network/*.network; do
  printf '[Route]\\nGateway=10.0.2.2\\nGatewayOnLink=yes\\n' >>$file
done`;

test("a trial needs the addresses, SSH server and ports from before, unless told otherwise, and can wait for a person", async () => {
  const image = await imageWith("ssh", ["openssh-server"]);
  await prepare(image, "cat >/etc/systemd/system/shop.service; systemctl enable shop", Buffer.from(SHOP));
  await prepare(image, "printf 'PATIENCE=30\\nSETTLE=1\\n' >>/etc/gharial/update.conf");
  await prepare(image, ADD_ROUTER);
  await using guest = powerOn(image, { network: "isolated" });
  await waitUntilUp(guest);

  async function failedTrialOf(name: string, command: string) {
    expect(await restart(guest, `gharial update --reboot -- sh -ec '${command}'`)).toEqual({ name, onTrial: true });
    expect(await nextBoot(guest)).toEqual({ name: "debian", onTrial: false });
    expect.soft(await waitUntilUp(guest)).toBe("running");
    return (await statusOf(guest)).trial;
  }

  await sh(guest, "timeout 60 sh -c 'until ip -4 address | grep -q global; do sleep 1; done'; ip route get 192.0.2.1");
  expect.soft(await failedTrialOf("debian-1", "rm /etc/systemd/network/*.network")).toMatchObject({
    check: "addresses",
    reason: expect.stringMatching(/has no IPv4/),
  });
  // The shop was held back, and so took no order that the old system lacks.
  expect.soft(await sh(guest, "wc -l </home/starts")).toBe("2");

  expect.soft(await failedTrialOf("debian-2", "systemctl mask ssh.service")).toMatchObject({
    check: "ssh",
    reason: expect.stringContaining("ssh.service is masked"),
  });

  expect.soft(await failedTrialOf("debian-3", "systemctl disable shop")).toMatchObject({
    check: "ports",
    reason: expect.stringContaining("tcp port 8080: shop.service is inactive"),
  });

  const update = "gharial update --reboot --confirm --skip-check ports -- systemctl disable shop";
  expect(await restart(guest, update)).toEqual({ name: "debian-4", onTrial: true });
  await guest.waitForShell();
  await expect
    .poll(() => statusOf(guest), { timeout: 400_000, interval: 20_000 })
    .toMatchObject({ default: "debian", trial: { state: "running", check: "confirmation" } });
  expect.soft(await sh(guest, "gharial confirm")).toContain("debian-4 has passed its trial");
  expect.soft(await statusOf(guest)).toMatchObject({ default: "debian-4", trial: null });
}, 3_600_000);
