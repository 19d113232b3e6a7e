// What a manifest's `encryption` asks for.
import { isIPv4 } from "node:net";
import type { InputError } from "../base/errors.js";
import { splitOnce } from "../base/parse.js";
import type { ManifestDocument } from "../manifest/document.js";
import type { System } from "../manifest/schema/system.js";
import type { Encryption, PoolSettings } from "../manifest/schema/target.js";
import { BACKENDS } from "../storage/backends.js";
import type { PoolType } from "../storage/pool.js";
import type { Feature } from "./software.js";
import type { Binding } from "./ways.js";

/** A pool of the manifest, with the type that it has or will have. */
export interface TypedPool {
  readonly type: PoolType;
  readonly settings: PoolSettings;
}

export function isOnLuks({ type, settings }: TypedPool): boolean {
  return settings.encryption !== undefined && !BACKENDS[type].canEncrypt;
}

export function featuresOf(pool: TypedPool): Feature[] {
  const { encryption } = pool.settings;
  if (!encryption) return [];
  const features = [
    "crypttab",
    isOnLuks(pool) ? "luks" : encryption.recoveryKey && "sealed-recovery",
    ...bindingsOf(encryption).map(({ kind }) => kind),
    encryption.ssh && "ssh",
  ] as const;
  return features.filter((feature) => typeof feature === "string");
}

export function bindingsOf({ tpm, tang = [] }: Encryption): Binding[] {
  return [...(tpm ? [{ kind: "tpm" } as const] : []), ...tang.map((server) => ({ kind: "tang", ...server }) as const)];
}

export function administratorsKeysIn({ root, users }: System): string[] {
  const administrators = users.filter(({ sudo, groups }) => sudo || groups.includes("sudo"));
  return [...new Set([root, ...administrators].flatMap(({ sshKeys }) => sshKeys))];
}

export function* encryptionProblems(
  document: ManifestDocument,
  root: PoolSettings | undefined,
): Generator<InputError, void> {
  const { target, system } = document.manifest;
  for (const [index, pool] of target.pools.entries()) {
    const path = ["target", "pools", index, "encryption"];
    for (const key of pool === root ? [] : (["tpm", "tang", "ssh", "recoveryKey"] as const)) {
      if (!pool.encryption?.[key]) continue;
      yield document.problem([...path, key], `only the root pool has "${key}"`, {
        hint: "A pool for data is unlocked by a key that lies in the encrypted root pool.",
      });
    }
    if (pool === root && pool.encryption?.ssh && administratorsKeysIn(system).length === 0) {
      yield document.problem([...path, "ssh"], "nobody could log in to unlock the pool", {
        hint: "Give root, or a user with sudo, `sshKeys`.",
      });
    }
  }
}

/** Gives the initramfs the first fixed IPv4 address, in the form of the kernel's `ip=`. Without one it uses DHCP. */
export function networkArguments({ network }: System): string[] {
  const addresses = network.interfaces.flatMap((card) =>
    card.addresses.map((address) => ({ card, parts: splitOnce(address, "/") })),
  );
  const first = addresses.find(({ card, parts: [host] }) => isIPv4(host) && card.dhcp !== true);
  if (!first) return [];
  const { card, parts } = first;
  const [host, length] = parts;
  const mask = Buffer.alloc(4);
  mask.writeUInt32BE(2 ** 32 - 2 ** (32 - Number(length)));
  const router = card.routes.find(({ to, via }) => to === "default" && via !== undefined && isIPv4(via))?.via;
  const name = card.mac === undefined && !/[*?]/.test(card.name ?? "*") ? card.name : "";
  const servers = network.dns.filter((address) => isIPv4(address)).slice(0, 2);
  const fields = [host, "", router, mask.join("."), "", name, "off", ...servers];
  return [`gharial.ip=${fields.join(":")}`, ...(card.mac ? [`gharial.mac=${card.mac.toLowerCase()}`] : [])];
}
