import { randomBytes } from "node:crypto";
import { GharialError } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { isToken, isTyped, type KeyStore, RECOVERY_TOKEN, type StoredKey, type Token } from "../key-store.js";
import { cryptsetup, FOR_PASSPHRASES, FOR_RANDOM_KEYS, RANDOM_KEY_ITERATIONS, readMetadata } from "./cryptsetup.js";
import type { Unlocking } from "./keyring.js";

/** LUKS2 has as many key slots, and as many tokens. */
const IDS = Array.from({ length: 32 }, (_, id) => id);

interface HeaderKey extends StoredKey {
  readonly tokenId?: number;
}

/** The key slots and tokens of a pool's members. Each change is made to each member, under the same number. */
export class LuksKeyStore implements KeyStore {
  readonly sealsPassphrase = false;
  readonly #operation: Operation;

  constructor(
    readonly devices: readonly string[],
    private readonly unlocking: Unlocking,
  ) {
    this.#operation = { log: unlocking.log, signal: unlocking.signal };
  }

  async list(): Promise<StoredKey[]> {
    const all = (await Promise.all(this.devices.map((device) => readKeys(device, this.#operation)))).flat();
    return IDS.flatMap((id) => {
      const copies = all.filter((key) => key.id === id);
      const key = copies.find(({ token }) => token) ?? copies[0];
      return key ? [{ id, secret: key.secret, token: key.token, isPartial: copies.length < this.devices.length }] : [];
    });
  }

  async addPassphrase(passphrase: string): Promise<void> {
    await this.#addSlot(passphrase, FOR_PASSPHRASES);
  }

  /** The new one is on every member before the old one leaves any. */
  async changePassphrase(id: number, passphrase: string): Promise<void> {
    await this.addPassphrase(passphrase);
    await this.remove(id);
  }

  async addRecoveryKey(key: string): Promise<void> {
    await this.#addSlot(key, FOR_RANDOM_KEYS, { type: RECOVERY_TOKEN });
  }

  async addSealed(seal: (secret: string) => Promise<Token>): Promise<void> {
    const secret = randomBytes(32).toString("base64url");
    await this.#addSlot(secret, FOR_RANDOM_KEYS, await seal(secret));
  }

  /** It takes a high number, since other tools give their slots the lowest that is free. */
  async addToken(token: Token): Promise<void> {
    const id = await this.#freeId(IDS.toReversed());
    for (const device of this.devices) await this.#importToken(device, id, { ...token, keyslots: [] });
  }

  async remove(id: number): Promise<void> {
    const headers = await Promise.all(
      this.devices.map(async (device) => ({ device, keys: await readKeys(device, this.#operation) })),
    );
    const needy = headers.find(({ keys }) => !keys.some((key) => key.id !== id && isTyped(key)));
    if (needy?.keys.some((key) => key.id === id && key.secret !== "none")) throw lastKey(id, needy.device);
    for (const { device, keys } of headers) {
      const key = keys.find((one) => one.id === id);
      if (key && key.secret !== "none") await cryptsetup(["luksKillSlot", device, String(id)], this.#operation);
      if (key?.tokenId === undefined) continue;
      await cryptsetup(["token", "remove", "--token-id", String(key.tokenId), device], this.#operation);
    }
  }

  async #addSlot(secret: string, derivation: readonly string[], token?: Token): Promise<void> {
    const id = await this.#freeId(IDS);
    for (const device of this.devices) {
      const volumeKey = await this.unlocking.keyring.volumeKey(device, this.unlocking);
      const slot = ["--key-slot", String(id), ...derivation];
      await cryptsetup(
        ["luksAddKey", ...slot, "--volume-key-file", { secret: volumeKey }, device, { secret }],
        this.#operation,
      );
      if (token) await this.#importToken(device, id, { ...token, keyslots: [String(id)] });
    }
  }

  async #importToken(device: string, id: number, token: Token): Promise<void> {
    const json = { secret: JSON.stringify(token) };
    await cryptsetup(["token", "import", "--token-id", String(id), "--json-file", json, device], this.#operation);
  }

  async #freeId(candidates: readonly number[]): Promise<number> {
    const headers = await Promise.all(this.devices.map((device) => readMetadata(device, this.#operation)));
    const id = candidates.find((one) => headers.every(({ keyslots, tokens }) => !(one in keyslots || one in tokens)));
    if (id !== undefined) return id;
    throw new GharialError("bad-key", `LUKS has room for ${IDS.length} keys`, { hint: "Remove one first." });
  }
}

export async function readKeys(device: string, operation: Operation): Promise<HeaderKey[]> {
  const metadata = await readMetadata(device, operation);
  const tokens = Object.entries(metadata.tokens).flatMap(([id, token]) =>
    isToken(token) ? [{ tokenId: Number(id), token, slots: [token.keyslots].flat() }] : [],
  );
  const withSlots = Object.entries(metadata.keyslots).map(([id, { kdf }]): HeaderKey => {
    const { tokenId, token } = tokens.find(({ slots }) => slots.includes(id)) ?? {};
    // A slot whose token was never written, because of a power cut say, must not pass for a passphrase.
    const isRandom = token !== undefined || !kdf || kdf.iterations === RANDOM_KEY_ITERATIONS;
    return { id: Number(id), secret: isRandom ? "random" : "passphrase", token, tokenId };
  });
  const alone = tokens.filter(({ slots, tokenId }) => slots.length === 0 && !(tokenId in metadata.keyslots));
  return [
    ...withSlots,
    ...alone.map(({ tokenId, token }): HeaderKey => ({ id: tokenId, secret: "none", token, tokenId })),
  ];
}

function lastKey(id: number, device: string): GharialError {
  return new GharialError("last-key", `without key ${id}, nobody could type their way into ${device}`, {
    hint: "Add another passphrase or a recovery key first.",
  });
}
