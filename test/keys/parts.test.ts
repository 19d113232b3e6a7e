import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { makeRecoveryKey, parseRecoveryKey } from "../../src/block/recovery-key.js";
import { fetchAdvertisement } from "../../src/keys/clevis.js";
import { findUntypable, KEYMAP_TABLE } from "../../src/keys/keyboard.js";
import { networkArguments } from "../../src/keys/manifest.js";
import { KEYMAPS } from "../../src/manifest/names/keymaps.js";
import { network } from "../../src/manifest/schema/network.js";
import { seal, unseal } from "../../src/storage/zfs/key-store.js";
import { gharial, repository, scratch } from "../support/commands.js";
import { RECOVERY_KEY, secretFile, startTang } from "./support.js";

test.for([
  ["us", "all of ~!@#$%^&*()_+{}|:<>?", undefined],
  ["us", "Grüße", 3],
  ["de", "Grüße, café & ^`€", undefined],
  ["de", "Gru\u0308ße", 4],
  ["de(nodeadkeys)", "café", 4],
  ["fr", "crème brûlée", undefined],
  ["ru", "пароль 1", undefined],
  ["ru", "password", 1],
  ["jp", "パスワード", 1],
])("with the keymap %s, %s cannot be typed from character %s", ([keymap, passphrase, position]) => {
  expect(findUntypable(passphrase, keymap)).toBe(position);
});

test("the table has every keymap that a manifest may name", () => {
  const names = readFileSync(join(repository, KEYMAP_TABLE), "utf8").match(/^\S+/gm);
  expect([...KEYMAPS].filter((keymap) => !names.includes(keymap))).toEqual([]);
});

test("jose opens what a recovery key has sealed for ZFS, and another key does not", () => {
  const key = makeRecoveryKey();
  expect(key).toMatch(RECOVERY_KEY);
  expect(parseRecoveryKey(key.toUpperCase().replaceAll("-", ""))).toBe(key);
  const input = seal("schöne Grüße", key);
  const jwk = secretFile(JSON.stringify({ kty: "oct", k: key.replaceAll("-", "") }));
  expect(execFileSync("jose", ["jwe", "dec", "-i-", "-k", jwk], { input, encoding: "utf8" })).toBe("schöne Grüße");
  expect(unseal(input, key)).toBe("schöne Grüße");
  expect(unseal(input, makeRecoveryKey())).toBeUndefined();
});

test("a Tang server gives its keys, refuses a wrong thumbprint, and may be away", async () => {
  const { url, thumbprint, stop } = await startTang();
  expect(await fetchAdvertisement({ url, thumbprint }, {})).toHaveProperty("payload");
  await expect(fetchAdvertisement({ url, thumbprint: "x".repeat(43) }, {})).rejects.toThrow(
    "has no key with the thumbprint",
  );
  stop();
  expect(await fetchAdvertisement({ url, thumbprint }, {})).toContain("does not answer");
});

test.for([
  [{}, []],
  [{ interfaces: [{ addresses: ["2001:db8::2/64"] }] }, []],
  [
    {
      interfaces: [{ name: "ens3", addresses: ["192.0.2.2/26"], routes: [{ to: "default", via: "192.0.2.1" }] }],
      dns: ["192.0.2.3"],
    },
    ["gharial.ip=192.0.2.2::192.0.2.1:255.255.255.192::ens3:off:192.0.2.3"],
  ],
  [
    { interfaces: [{ mac: "52:54:00:AB:00:01", addresses: ["192.0.2.2/32"] }] },
    ["gharial.ip=192.0.2.2:::255.255.255.255:::off", "gharial.mac=52:54:00:ab:00:01"],
  ],
])("the initramfs gets the manifest's fixed address (%#)", ([settings, words]) => {
  expect(networkArguments({ network: network.parse(settings) })).toEqual(words);
});

test.for([
  [[{ type: "btrfs", encryption: { ssh: true } }], "nobody could log in to unlock the pool"],
  [[{ type: "btrfs", encryption: { tang: [{ url: "192.0.2.1", thumbprint: "x".repeat(43) }] } }], "an address such as"],
  [[{ type: "btrfs", encryption: { tang: [{ url: "http://192.0.2.1" }] } }], "thumbprint"],
  [[{ root: true }, { name: "tank", type: "btrfs", encryption: { tpm: true } }], 'only the root pool has "tpm"'],
])("a manifest that could not unlock is refused (%#)", async ([pools, message]) => {
  const file = join(scratch(), "m.yaml");
  writeFileSync(file, JSON.stringify({ name: "a", target: { pools }, software: [{ type: "deb" }] }));
  expect(await gharial(["check", file])).toMatchObject({ status: 2, stderr: expect.stringContaining(message) });
});
