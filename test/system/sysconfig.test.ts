import { setTimeout as sleep } from "node:timers/promises";
import { beforeEach, expect, test } from "vitest";
import { scratch, skipUnlessRoot } from "../support/commands.js";
import { sh } from "../support/guest.js";
import { copyImage, installedImage, smallManifest } from "../support/images.js";
import { powerOn, restart, waitUntilUp } from "../support/machine.js";

beforeEach(skipUnlessRoot);

const [DOWN, ENTER, CLEAR] = ["\x1b[B", "\r", "\x7f".repeat(10)];

/** What a page shows, and the keys that answer it. */
const PAGES: [RegExp, string[]][] = [
  [/Layout/, ["german", ENTER, ENTER, ENTER]],
  [
    /Host name/,
    [CLEAR, "marsh", ENTER, DOWN, ENTER, ENTER, "10.0.2.77/24", ENTER, "10.0.2.2", ENTER, "10.0.2.3", ENTER, ENTER],
  ],
  [/Locale|Language and formats/, ["tokyo", ENTER, "de_DE", ENTER, ENTER]],
  [/Full name/, [ENTER, "admin", ENTER, "open sesame", ENTER, "open sesame", ENTER, ENTER, ENTER, ENTER, ENTER, ENTER]],
  [/Apply/, [ENTER]],
];

test("the first boot asks on the consoles, the answers take effect at once, and the next boot does not ask", async () => {
  const manifest = { ...smallManifest(), system: { autologin: "root", askAtFirstBoot: ["system"] } };
  const image = copyImage(await installedImage("sysconfig", manifest), scratch());
  await using guest = powerOn(image, { network: "isolated" });
  for (const [shown, keys] of PAGES) {
    await guest.waitFor(shown, 300_000);
    for (const key of keys) {
      await sleep(500);
      guest.send(key);
    }
  }
  await guest.waitFor(/This machine is set up/, 300_000);

  const facts = {
    "hostname; date +%Z; cat /etc/locale.conf; locale -a | grep de_": "marsh\nJST\nLANG=de_DE.UTF-8\nde_DE.utf8",
    "grep XKBLAYOUT /etc/default/keyboard": 'XKBLAYOUT="de"',
    "su admin -c 'echo open sesame | sudo -S -p \"\" id -u'": "0",
    "timeout 60 sh -c 'until ip route | grep -q static; do sleep 1; done'; ip -4 -o address | grep -o '10\\.0\\.2\\.[0-9]*/'":
      "10.0.2.77/",
    "resolvectl dns | grep -o 10.0.2.3": "10.0.2.3",
    "systemctl is-active getty@tty1": "active",
  };
  const look = async () => {
    const found = {};
    for (const script of Object.keys(facts)) found[script] = await sh(guest, script);
    return found;
  };
  expect(await waitUntilUp(guest)).toBe("running");
  expect(await look()).toEqual(facts);
  await restart(guest);
  expect(await waitUntilUp(guest)).toBe("running");
  expect(await look()).toEqual(facts);
});
