import { GharialError } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { nonEmpty, required } from "../../base/parse.js";
import { type PassphraseSource, tryPassphrases } from "../passphrase.js";
import { parseRecoveryKey } from "../recovery-key.js";
import { deriveVolumeKey, type Metadata, readMetadata } from "./cryptsetup.js";
import { readLuksHeader } from "./header.js";
import { keyOfMapping } from "./mapper.js";

export interface UnlockOptions extends Operation {
  /** Of an encrypted pool. By default, what the file in `GHARIAL_PASSPHRASE_FILE` holds. */
  readonly passphrase?: PassphraseSource;
}

export interface Unlocking extends UnlockOptions {
  readonly keyring: Keyring;
}

/** The keys that one job has come to know, so that a passphrase is asked for once, and stretched once. */
export class Keyring {
  /** By the header's digest of the key, which members share as long as they share the key. */
  readonly #volumeKeys = new Map<string, Buffer>();
  /** By the pool's uuid. */
  readonly #passphrases = new Map<string, string>();
  /** A member that is open already may have the key of one that has come back. */
  readonly #seen = new Set<string>();

  see(device: string): void {
    this.#seen.add(device);
  }

  async volumeKey(device: string, options: UnlockOptions): Promise<Buffer> {
    const { log, signal } = options;
    const digest = digestOf(await readMetadata(device, { log, signal }), device);
    for (const open of this.#volumeKeys.has(digest) ? [] : new Set([device, ...this.#seen])) {
      const inKernel = await keyOfMapping(open, { log, signal });
      if (inKernel) await this.remember(open, inKernel);
    }
    const key = this.#volumeKeys.get(digest) ?? (await this.#derive(device, options));
    this.#volumeKeys.set(digest, key);
    return key;
  }

  async remember(device: string, key: Buffer): Promise<void> {
    this.#volumeKeys.set(digestOf(await readMetadata(device), device), key);
  }

  async #derive(device: string, options: UnlockOptions): Promise<Buffer> {
    const { pool } = required(readLuksHeader(device), `the LUKS header of ${device}`);
    const attempt = async (passphrase: string): Promise<Buffer | undefined> => {
      const key = await deriveVolumeKey(device, parseRecoveryKey(passphrase) ?? passphrase, {
        log: options.log,
        signal: options.signal,
      });
      if (key) this.#passphrases.set(pool.uuid, passphrase);
      return key;
    };
    const known = this.#passphrases.get(pool.uuid);
    const key = known === undefined ? undefined : await attempt(known);
    return key ?? (await tryPassphrases(pool.name, options, attempt));
  }
}

export function isReencrypting({ keyslots }: Metadata): boolean {
  return Object.values(keyslots).some(({ type }) => type === "reencrypt");
}

function digestOf(metadata: Metadata, device: string): string {
  if (!isReencrypting(metadata)) return nonEmpty(Object.values(metadata.digests), "digests in the header")[0].digest;
  throw new GharialError("reencrypting", `${device} is partway through a change of its volume key`, {
    hint: "`gharial key change --volume-key` finishes it.",
  });
}
