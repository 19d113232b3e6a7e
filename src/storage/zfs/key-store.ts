// ZFS knows one passphrase for a pool. Every other way to unlock keeps a sealed copy of it in a property of the pool's
// top dataset, so ZFS alone always opens the pool with that passphrase.
import { createCipheriv, createDecipheriv, createHmac, randomBytes } from "node:crypto";
import { GharialError } from "../../base/errors.js";
import { jsonObject, tryParseJson } from "../../base/json.js";
import { matchAllGroups } from "../../base/parse.js";
import { ToolError } from "../../base/run.js";
import { isToken, type KeyStore, RECOVERY_TOKEN, type StoredKey, type Token } from "../../block/key-store.js";
import type { UnlockOptions } from "../../block/luks/keyring.js";
import { tryPassphrases } from "../../block/passphrase.js";
import { parseRecoveryKey } from "../../block/recovery-key.js";
import type { Session } from "./session.js";

const PROPERTY = "org.gharial:key.";
const PASSPHRASE: StoredKey = { id: 0, secret: "passphrase" };
const LONGEST_VALUE = 8191;
/** The 64 letters of a recovery key, read as base64url, are the 48 bytes that this cipher takes. */
const JWE_HEADER = Buffer.from(JSON.stringify({ alg: "dir", enc: "A192CBC-HS384" })).toString("base64url");

export class ZfsKeyStore implements KeyStore {
  readonly sealsPassphrase = true;
  #passphrase: string | undefined;

  constructor(
    private readonly session: Session,
    private readonly options: UnlockOptions,
  ) {}

  async list(): Promise<StoredKey[]> {
    return [PASSPHRASE, ...(await readTokens(this.session))];
  }

  addPassphrase(): Promise<void> {
    const hint = "`gharial key change` replaces it, and `gharial key add recovery` gives a second key to type.";
    return Promise.reject(new GharialError("bad-key", "a ZFS pool has only one passphrase", { hint }));
  }

  async changePassphrase(_id: number, passphrase: string): Promise<void> {
    const args = ["change-key", "-o", "keylocation=prompt", "-o", "keyformat=passphrase", this.session.importedAs];
    await this.session.ask("zfs", args, { input: `${passphrase}\n` });
    this.#passphrase = passphrase;
  }

  addRecoveryKey(key: string): Promise<void> {
    return this.addSealed((passphrase) => Promise.resolve({ type: RECOVERY_TOKEN, jwe: seal(passphrase, key) }));
  }

  async addSealed(sealing: (secret: string) => Promise<Token>): Promise<void> {
    this.#passphrase ??= await loadKey(this.session, this.options, { onlyCheck: true });
    await this.addToken(await sealing(this.#passphrase));
  }

  /** Through a channel program, since `zfs set` would have the token on its command line. */
  async addToken(token: Token): Promise<void> {
    const value = JSON.stringify(token);
    if (value.length > LONGEST_VALUE) {
      throw new GharialError(
        "bad-key",
        `ZFS has room for ${LONGEST_VALUE} bytes in a key, and this one has ${value.length}`,
      );
    }
    const id = Math.max(...(await this.list()).map((key) => key.id)) + 1;
    const { importedAs } = this.session;
    const call = [importedAs, `${PROPERTY}${id}`, value].map((text) => `[=====[${text}]=====]`).join();
    await this.session.ask("zfs", ["program", importedAs, "-"], { input: `assert(zfs.sync.set_prop(${call}) == 0)` });
  }

  async remove(id: number): Promise<void> {
    if (id === PASSPHRASE.id) {
      throw new GharialError("last-key", "a ZFS pool cannot do without its passphrase", {
        hint: "`gharial key change` replaces it.",
      });
    }
    await this.session.ask("zfs", ["inherit", `${PROPERTY}${id}`, this.session.importedAs]);
  }
}

/** Unlocks the pool with its passphrase or a recovery key, and returns the passphrase. */
export function loadKey(session: Session, options: UnlockOptions, { onlyCheck = false } = {}): Promise<string> {
  const args = ["load-key", ...(onlyCheck ? ["-n"] : []), "-L", "prompt", session.importedAs];
  return tryPassphrases(session.name, options, async (typed) => {
    const passphrase = (await unsealWith(typed, session)) ?? typed;
    options.log?.conceal(passphrase);
    try {
      await session.ask("zfs", args, { input: `${passphrase}\n` });
      return passphrase;
    } catch (error) {
      if (!(error instanceof ToolError)) throw error;
      if (error.output.includes("already loaded")) return passphrase;
      if (error.output.includes("Incorrect key")) return undefined;
      throw error;
    }
  });
}

async function readTokens(session: Session): Promise<StoredKey[]> {
  const listing = await session.ask("zfs", ["get", "-Hs", "local", "-o", "property,value", "all", session.importedAs]);
  const keys = matchAllGroups(listing, new RegExp(`^${PROPERTY}(\\d+)\\t(.*)$`, "gm"), 2).map(
    ([id, text]): StoredKey => {
      const value = tryParseJson(text, jsonObject);
      return {
        id: Number(id),
        secret: value?.jwe === undefined ? "none" : "random",
        token: isToken(value) ? value : undefined,
      };
    },
  );
  return keys.sort((a, b) => a.id - b.id);
}

async function unsealWith(typed: string, session: Session): Promise<string | undefined> {
  const key = parseRecoveryKey(typed);
  if (key === undefined) return undefined;
  const sealed = (await readTokens(session)).map(({ token }) => token?.jwe).filter((jwe) => typeof jwe === "string");
  return sealed.map((jwe) => unseal(jwe, key)).find((passphrase) => passphrase !== undefined);
}

/** As a compact JWE (RFC 7516), which `jose` opens in the initramfs. */
export function seal(passphrase: string, recoveryKey: string): string {
  const iv = randomBytes(16);
  const cipher = createCipheriv("aes-192-cbc", bytesOf(recoveryKey).subarray(24), iv);
  const text = Buffer.concat([cipher.update(passphrase), cipher.final()]);
  return [JWE_HEADER, "", iv.toString("base64url"), text.toString("base64url"), tagOf(recoveryKey, iv, text)].join(".");
}

/** Nothing, if it was sealed with another key. */
export function unseal(jwe: string, recoveryKey: string): string | undefined {
  const [, , iv, text] = jwe.split(".").map((part) => Buffer.from(part, "base64url"));
  if (!iv || !text || !jwe.endsWith(`.${tagOf(recoveryKey, iv, text)}`)) return undefined;
  const cipher = createDecipheriv("aes-192-cbc", bytesOf(recoveryKey).subarray(24), iv);
  return Buffer.concat([cipher.update(text), cipher.final()]).toString();
}

function tagOf(recoveryKey: string, iv: Buffer, text: Buffer): string {
  const headerBits = Buffer.alloc(8);
  headerBits.writeUInt32BE(8 * JWE_HEADER.length, 4);
  const mac = createHmac("sha384", bytesOf(recoveryKey).subarray(0, 24));
  return mac.update(JWE_HEADER).update(iv).update(text).update(headerBits).digest().toString("base64url", 0, 24);
}

function bytesOf(recoveryKey: string): Buffer {
  return Buffer.from(recoveryKey.replaceAll("-", ""), "base64url");
}
