// The way to Secure Boot that docs/zfs.md describes, with the firmware's own dialogue.
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeEach, expect, test } from "vitest";
import { HOST } from "../../../src/platform/index.js";
import { requireUefiFirmware } from "../../../src/vm/qemu.js";
import { scratch, skipUnlessRoot } from "../../support/commands.js";
import { type Guest, sh } from "../../support/guest.js";
import { copyImage, installedImage, smallManifest } from "../../support/images.js";
import { powerOn, restart, waitUntilUp } from "../../support/machine.js";
import { LONG, update, zfsManifest } from "./machine.js";

beforeEach(skipUnlessRoot);

const PASSWORD = "lazycanary";
const DOWN = "\x1b[B";

/** An emulated guest would compile for hours, so a step of the install does. */
const SIGN = `zfs=$(dkms status zfs | cut -d, -f1); kernel=$(ls /lib/modules)
dkms build --force "$zfs" -k "$kernel"
dkms install --force "$zfs" -k "$kernel"`;

/** A firmware with Microsoft's keys, which keeps its variables from one guest to the next. */
function firmware() {
  const { code, variables } = requireUefiFirmware(HOST, true);
  const kept = join(scratch(), "variables.fd");
  copyFileSync(variables, kept);
  return (secureBoot: boolean) => {
    setSecureBoot(kept, secureBoot);
    const extraArguments = [
      ...["-machine", "smm=on", "-global", "driver=cfi.pflash01,property=secure,value=on"],
      ...["-drive", `if=pflash,format=raw,readonly=on,file=${code}`, "-drive", `if=pflash,format=raw,file=${kept}`],
    ];
    return { extraArguments };
  };
}

/** Does what the switch in the firmware's setup does. In its store, a variable's value follows the name. */
function setSecureBoot(variables: string, isOn: boolean) {
  const store = readFileSync(variables);
  const name = Buffer.from("SecureBootEnable\0", "utf16le");
  for (let at = store.indexOf(name); at >= 0; at = store.indexOf(name, at + 1)) store[at + name.length] = Number(isOn);
  writeFileSync(variables, store);
}

async function confirmKey(guest: Guest) {
  const answers: [RegExp, string[]][] = [
    [/Press any key to perform MOK management/, [" "]],
    [/Enroll MOK/, [DOWN, "\r"]],
    [/View key 0/, [DOWN, "\r"]],
    [/Enroll the key\(s\)\?/, [DOWN, "\r"]],
    [/Password:/, [...PASSWORD, "\r"]],
    [/Reboot/, ["\r"]],
  ];
  for (const [question, keys] of answers) {
    await guest.waitFor(question);
    for (const key of keys) {
      await sleep(500);
      guest.send(key);
    }
  }
}

test(
  "a system on ZFS boots and updates under Secure Boot, once the key that signed its module is enrolled",
  async () => {
    const manifest = {
      ...zfsManifest(),
      software: smallManifest("trixie", ["mokutil", "openssl"]).software,
      checkpoints: [{ name: "sign", after: "transfer", in: "target", run: SIGN }],
    };
    const image = copyImage(await installedImage("zfs-signed", manifest), scratch());
    const withSecureBoot = firmware();
    {
      await using guest = powerOn(image, withSecureBoot(false));
      expect(await waitUntilUp(guest)).toBe("running");
      expect(await sh(guest, "mokutil --sb-state")).toContain("SecureBoot disabled");
      await sh(guest, `printf '${PASSWORD}\\n%.0s' 1 2 | mokutil --import /var/lib/dkms/mok.pub`);
      guest.send("systemctl reboot\n");
      await confirmKey(guest);
      await guest.waitForShell();
      await guest.powerOff();
    }

    await using guest = powerOn(image, withSecureBoot(true));
    expect(await waitUntilUp(guest)).toBe("running");
    expect(await sh(guest, "mokutil --sb-state; cat /sys/kernel/security/lockdown; findmnt -no FSTYPE /")).toBe(
      "SecureBoot enabled\nnone [integrity] confidentiality\nzfs",
    );

    await sh(guest, update("echo new >/usr/share/note"));
    expect(await restart(guest)).toEqual({ name: "debian-1", onTrial: true });
    expect(await waitUntilUp(guest)).toBe("running");
    expect(await sh(guest, "zpool list -Ho bootfs; cat /usr/share/note")).toBe("rpool/ROOT/debian-1\nnew");
  },
  LONG,
);
