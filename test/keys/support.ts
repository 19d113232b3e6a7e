import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { gharial, scratch, tool } from "../support/commands.js";

export const PASSPHRASE = "lazy zebra canary";
export const RECOVERY_KEY = /(?:[cbdefghijklnrtuv]{8}-){7}[cbdefghijklnrtuv]{8}/;

export function secretFile(content: string | Buffer = PASSPHRASE) {
  const file = join(scratch(), "key.txt");
  writeFileSync(file, content);
  return file;
}

/** Runs a command of ours on an image, with this passphrase. */
export const unlocked = (image: string, args: string[], passphrase: string | Buffer = PASSPHRASE) =>
  gharial(args, { env: { GHARIAL_POOL: image, GHARIAL_PASSPHRASE_FILE: secretFile(passphrase) } });

export async function ok(image: string, args: string[], passphrase?: string) {
  const { status, stdout, stderr } = await unlocked(image, args, passphrase);
  expect(status, stdout + stderr).toBe(0);
  return stdout;
}

export const waysOf = async (image: string, passphrase?: string) =>
  JSON.parse(await ok(image, ["key", "list", "--json"], passphrase));

/** Copies the root pool's partition, or its start, into a file that cryptsetup can work on. */
export function cutOutPool(image: string, bytes?: number) {
  const { partitions } = JSON.parse(tool("sfdisk", "--json", image)).partitiontable;
  const { start, size } = partitions.find(({ name }) => name === "gharial-root");
  const file = join(scratch(), "pool");
  const extent = [`skip=${start * 512}`, `count=${bytes ?? size * 512}`, "iflag=skip_bytes,count_bytes"];
  tool("dd", `if=${image}`, `of=${file}`, "bs=1M", "conv=sparse", "status=none", ...extent);
  return file;
}

export const headerOf = (image: string) => cutOutPool(image, 17 * 2 ** 20);

/** By cryptsetup's own word. Nothing, if the secret is wrong. */
export function volumeKeyOf(header: string, secret: string) {
  const args = ["luksDump", "-q", "--dump-volume-key", "--key-file", "-", header];
  const { status, stdout } = spawnSync("/sbin/cryptsetup", args, { input: secret, encoding: "utf8" });
  return status === 0 ? stdout.replace(/^[^]*dump:|\s/g, "") : undefined;
}

export function tangKeys() {
  const folder = scratch();
  tool("/usr/libexec/tangd-keygen", folder);
  const keys = readdirSync(folder).map((name) => join(folder, name));
  const signing = keys.find((key) => tool("cat", key).includes("verify"));
  return { folder, thumbprint: tool("jose", "jwk", "thp", "-a", "S256", "-i", signing).trim() };
}

/** Debian's Tang, on loopback. */
export async function startTang() {
  const { folder, thumbprint } = tangKeys();
  const server = createServer({ pauseOnConnect: true }, (socket) => {
    spawn("/usr/libexec/tangd", [folder], { stdio: [socket, socket, "ignore"] }).on("close", () => socket.destroy());
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return { url: `http://127.0.0.1:${server.address().port}`, thumbprint, stop: () => server.close() };
}
