// Unlocking over SSH. The token holds the initramfs's host key and the keys that may log in, so that every boot
// environment shows the same host key, and no initramfs or cache holds one.
import { createHash, generateKeyPairSync } from "node:crypto";
import { AccountTable, membersOf, usersOf } from "../base/accounts.js";
import { linesOf, required } from "../base/parse.js";
import type { Tree } from "../base/tree.js";
import type { Token } from "../block/key-store.js";

export const SSH_TOKEN = "gharial-ssh";

const ALGORITHM = "ssh-ed25519";
const PUBLIC_BYTES = 32;

/** With a new host key, in dropbear's format. */
export function makeSshToken(authorizedKeys: readonly string[]): Token {
  const jwk = generateKeyPairSync("ed25519").privateKey.export({ format: "jwk" });
  const halves = [jwk.d, jwk.x].map((half) => Buffer.from(required(half, "a half of the key"), "base64url"));
  return {
    type: SSH_TOKEN,
    version: 1,
    hostKey: sshStrings(ALGORITHM, Buffer.concat(halves)).toString("base64"),
    authorizedKeys: Buffer.from(authorizedKeys.map((line) => `${line}\n`).join("")).toString("base64"),
  };
}

export function describeSshToken(token: Token): { hostKey: string; authorizedKeys: string[] } {
  const bytesOf = (value: unknown): Buffer => Buffer.from(typeof value === "string" ? value : "", "base64");
  const publicKey = sshStrings(ALGORITHM, bytesOf(token.hostKey).subarray(-PUBLIC_BYTES));
  return {
    hostKey: `SHA256:${createHash("sha256").update(publicKey).digest("base64").replace(/=+$/, "")}`,
    authorizedKeys: linesOf(bytesOf(token.authorizedKeys).toString()),
  };
}

/** The keys with which root and the members of the group sudo log in. */
export function administratorsKeys(system: Tree): string[] {
  const sudoers = new AccountTable(system.read("/etc/group"))
    .accounts()
    .flatMap(({ name, fields }) => (name === "sudo" ? membersOf(fields) : []));
  const homes = usersOf(system).flatMap(({ name, id, home }) => (id === 0 || sudoers.includes(name) ? [home] : []));
  const lines = homes.flatMap((home) => linesOf(system.read(`${home}/.ssh/authorized_keys`)));
  return [...new Set(lines.map((line) => line.trim()).filter((line) => /^[^#]/.test(line)))];
}

/** Each after its length, as SSH writes strings. */
function sshStrings(...values: readonly (string | Buffer)[]): Buffer {
  const parts = values.flatMap((value) => {
    const length = Buffer.alloc(4);
    length.writeUInt32BE(Buffer.byteLength(value));
    return [length, Buffer.from(value)];
  });
  return Buffer.concat(parts);
}
