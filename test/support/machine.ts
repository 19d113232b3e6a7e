import { writeFileSync } from "node:fs";
import { expect, onTestFinished } from "vitest";
import type { Machine } from "../../src/vm/qemu.js";
import { bin, gharial, scratch } from "./commands.js";
import { Guest, sh } from "./guest.js";
import { copyImage, installedImage, smallManifest } from "./images.js";

/** A copy of an installed system whose one boot environment is `debian`. */
export const freshImage = (suite: "trixie" | "bookworm" = "trixie") => imageWith(suite, [], suite);

/** Like `freshImage`, with these packages. `name` is for the cache. */
export async function imageWith(name: string, packages: string[], suite: "trixie" | "bookworm" = "trixie") {
  const image = copyImage(await installedImage(`update-${name}`, smallManifest(suite, packages)), scratch());
  await onImage(image, "bootadm", "set-menu", "timeout=0");
  // With fixed addresses, an emulator can reuse what it has translated for each program.
  await onImage(image, "bootadm", "change-entry", "debian", "kargs=norandmaps");
  return image;
}

/** Shell commands that make `/srv/archive` the only source of apt, and index the packages there. */
export const USE_LOCAL_ARCHIVE = `mkdir -p /srv/archive; cd /srv/archive
  rm -f /etc/apt/sources.list.d/*
  echo 'deb [trusted=yes] file:/srv/archive ./' >/etc/apt/sources.list
  for deb in $(find . -name '*.deb'); do
    dpkg-deb --field "$deb"
    printf 'Filename: %s\\nSize: %s\\nSHA256: %s\\n\\n' "$deb" "$(stat -c %s "$deb")" "$(sha256sum <"$deb" | cut -c-64)"
  done >Packages`;

/** Runs a command of ours on the host, against an image that is switched off. */
export async function onImage(image: string, ...args: string[]) {
  const { status, stdout, stderr } = await gharial(args, { env: { GHARIAL_POOL: image } });
  expect(status, stdout + stderr).toBe(0);
  return stdout;
}

/** Runs a script in `debian` itself, with the host's network and with `input` as its standard input. */
export async function prepare(image: string, script: string, input?: Buffer) {
  const { status, stdout, stderr } = await bin("beadm", ["-r", image, "exec", "debian", "--", "sh", "-ec", script], {
    input,
  });
  expect(status, stdout + stderr).toBe(0);
  return stdout;
}

/** With `GUEST_CONSOLE=FILE`, that file follows what the guest shows. */
export function powerOn(image: string, machine: Partial<Machine> = {}) {
  const guest = new Guest({ disks: [image], ...machine });
  const file = process.env.GUEST_CONSOLE;
  if (file) {
    const timer = setInterval(() => writeFileSync(file, guest.transcript), 1000);
    onTestFinished(() => clearInterval(timer));
  }
  return guest;
}

/** Waits for the next kernel to start, and says which boot environment it was given. */
export async function nextBoot(guest: Guest, timeoutMs?: number) {
  const [line, name] = await guest.waitFor(/Command line: .*[=/]ROOT\/([^\s,]+).*\n/, timeoutMs);
  return { name, onTrial: line.includes("gharial.trial=") };
}

/** Sends a command that restarts the machine, and so never answers. */
export async function restart(guest: Guest, command = "systemctl reboot") {
  guest.send(`${command}\n`);
  return nextBoot(guest);
}

export async function waitUntilUp(guest: Guest) {
  await guest.waitForShell();
  return (await guest.run("systemctl is-system-running --wait")).output;
}

export const statusOf = async (guest: Guest) => JSON.parse(await sh(guest, "gharial status --json"));

/** Shell commands that add a unit, wanted or required by `target`. */
export function addUnit(name: string, command: string, link = "multi-user.target.wants", more = "") {
  const folder = "/etc/systemd/system";
  return `
    printf '[Unit]\\n${more}\\n[Service]\\nType=oneshot\\nExecStart=/bin/sh -c "${command}"\\n' >${folder}/${name}.service
    mkdir -p ${folder}/${link}
    ln -s ../${name}.service ${folder}/${link}/`;
}

export const addCheck = (name: string, command: string) =>
  addUnit(name, command, "boot-complete.target.requires", "Before=boot-complete.target");
