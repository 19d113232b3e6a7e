import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished } from "vitest";
import { ok, PASSPHRASE } from "../../keys/support.js";
import { scratch } from "../../support/commands.js";
import type { Guest } from "../../support/guest.js";
import { copyImage, fixtureCache, installedImage, smallManifest } from "../../support/images.js";

export const PROMPT = /Enter passphrase for 'rpool': /;
export const MINUTES = 60_000;

/** All btrfs systems of these tests have the packages for every way, so that they share one cached transfer. */
export function encryptedManifest(encryption = {}, suite: "trixie" | "bookworm" = "trixie") {
  mkdirSync(fixtureCache, { recursive: true });
  const passphraseFile = join(fixtureCache, "passphrase");
  writeFileSync(passphraseFile, `\uFEFF${PASSPHRASE}\r\n`);
  return {
    ...smallManifest(suite, ["clevis", "clevis-tpm2", "dropbear-bin"]),
    target: { swap: "128M", pools: [{ type: "btrfs", encryption: { passphraseFile, ...encryption } }] },
    boot: { timeout: 0 },
    system: { autologin: "root", keymap: "de", kernelArguments: ["norandmaps"] },
  };
}

/** A copy of a system that has a passphrase, and a TPM that its first boot is to set up. */
export async function encryptedImage(suite: "trixie" | "bookworm" = "trixie") {
  return copyImage(await installedImage(`luks-${suite}`, encryptedManifest({ tpm: true }, suite)), scratch());
}

export async function withoutTpm(image: string) {
  const ways = JSON.parse(await ok(image, ["key", "list", "--json"]));
  await ok(image, ["key", "remove", String(ways.find(({ kind }) => kind === "tpm").id)]);
  return image;
}

export async function answer(guest: Guest, text = PASSPHRASE) {
  await guest.waitFor(PROMPT);
  guest.send(`${text}\n`);
}

export const promptsIn = (guest: Guest) => guest.transcript.split(PROMPT).length - 1;

/** QEMU's arguments for a TPM that keeps its state in `folder`. It ends with its guest. */
export async function tpm(folder = scratch()) {
  const socket = join(scratch(), "tpm");
  const args = [
    "socket",
    "--tpm2",
    "--terminate",
    "--tpmstate",
    `dir=${folder}`,
    "--ctrl",
    `type=unixio,path=${socket}`,
  ];
  const swtpm = spawn("swtpm", args, { stdio: "ignore" });
  onTestFinished(() => void swtpm.kill());
  await expect.poll(() => existsSync(socket)).toBe(true);
  return [
    "-chardev",
    `socket,id=tpm,path=${socket}`,
    "-tpmdev",
    "emulator,id=tpm,chardev=tpm",
    "-device",
    "tpm-tis,tpmdev=tpm",
  ];
}

/** Presses keys by where they lie, which QEMU names as on an American keyboard. */
export function keyboard() {
  const socket = join(scratch(), "monitor");
  return {
    extraArguments: ["-monitor", `unix:${socket},server,nowait`],
    async press(keys: string[]) {
      const monitor = connect(socket).resume();
      for (const key of keys) {
        monitor.write(`sendkey ${key}\n`);
        await sleep(200);
      }
      monitor.end();
    },
  };
}

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  server.close();
  return port;
}
