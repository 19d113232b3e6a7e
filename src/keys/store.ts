import { GharialError } from "../base/errors.js";
import type { KeyStore } from "../block/key-store.js";
import { LuksKeyStore } from "../block/luks/key-store.js";
import type { Unlocking } from "../block/luks/keyring.js";
import { encryptedUnder } from "../block/stack.js";
import type { Pool } from "../storage/pool.js";

export async function keyStoreOf(pool: Pool, unlocking: Unlocking): Promise<KeyStore> {
  if (!(await pool.isEncrypted?.())) throw notEncrypted(pool.name);
  return pool.keyStore?.(unlocking) ?? new LuksKeyStore(await luksDevicesOf(pool), unlocking);
}

/** The encrypted devices beneath the members that are there. */
export async function luksDevicesOf(pool: Pool): Promise<string[]> {
  return (await pool.health()).members.flatMap(({ device }) => (device && encryptedUnder(device)) ?? []);
}

export function notEncrypted(pool: string): GharialError {
  return new GharialError("not-encrypted", `the pool ${pool} is not encrypted`, {
    hint: "A pool is encrypted when it is made, by `encryption` in the manifest.",
  });
}
