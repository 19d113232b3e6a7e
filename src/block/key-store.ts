import type { JsonObject } from "../base/json.js";

/** Says what a way to unlock is, and holds what it needs at boot. It has LUKS2's form on every kind of pool. */
export interface Token extends JsonObject {
  readonly type: string;
}

export interface StoredKey {
  readonly id: number;
  /** What opens it: a person's passphrase, a random secret, or nothing, if it is only a token. */
  readonly secret: "passphrase" | "random" | "none";
  readonly token?: Token;
  /** Not every disk of the mirror has it. */
  readonly isPartial?: boolean;
}

/** Where an encrypted pool keeps the ways to unlock it. They can be read while it is locked. */
export interface KeyStore {
  /** The pool has one passphrase, and each other way keeps a sealed copy of it, which a change makes useless. */
  readonly sealsPassphrase: boolean;
  list(): Promise<StoredKey[]>;
  addPassphrase(passphrase: string): Promise<void>;
  changePassphrase(id: number, passphrase: string): Promise<void>;
  addRecoveryKey(key: string): Promise<void>;
  /** `seal` is given a secret that opens the pool, and returns the token that keeps it. */
  addSealed(seal: (secret: string) => Promise<Token>): Promise<void>;
  /** A token that opens nothing by itself. */
  addToken(token: Token): Promise<void>;
  remove(id: number): Promise<void>;
}

/** systemd's name, so that its tools list the key as what it is. */
export const RECOVERY_TOKEN = "systemd-recovery";

export function isToken(value: JsonObject | undefined): value is Token {
  return typeof value?.type === "string";
}

/** Whether a person can type it. */
export function isTyped({ secret, token }: StoredKey): boolean {
  return secret === "passphrase" || (secret === "random" && token?.type === RECOVERY_TOKEN);
}
