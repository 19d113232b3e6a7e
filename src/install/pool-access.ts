import type { Operation } from "../base/log.js";
import { Keyring } from "../block/luks/keyring.js";
import { checkPassphrase, obtainPassphrase, type PassphrasePrompt, passphraseFileOf } from "../block/passphrase.js";
import { DeviceStack } from "../block/stack.js";
import { phrase, warn } from "../dialogue/phrase.js";
import { fetchAdvertisement } from "../keys/clevis.js";
import { requireTypable } from "../keys/keyboard.js";
import { isOnLuks } from "../keys/manifest.js";
import type { Way } from "../keys/ways.js";
import type { ManifestDocument } from "../manifest/document.js";
import type { OpenOptions } from "../storage/pool.js";
import type { PoolPlan, TargetPlan } from "../target/plan.js";
import { poolsInUse } from "../target/populate.js";

/** How the encrypted system that an install has made is unlocked. */
export interface NewKeys {
  readonly ways: readonly Way[];
  /** It is kept nowhere else. */
  readonly recoveryKey?: string;
}

export interface KeyOptions {
  /** The passphrase of each encrypted pool that names no file. With it, no question is asked. */
  readonly passphrase?: string;
  /** With false, no recovery key is made, since nobody is there to write it down. */
  readonly showsRecoveryKey?: boolean;
}

/** What opening an install's pools takes. It keeps the passphrases in memory, and out of all that is saved or shown. */
export class PoolAccess {
  readonly keyring = new Keyring();
  showsRecoveryKey = true;
  /** Set by the last step. */
  newKeys: NewKeys | undefined;
  readonly #passphrases = new Map<string, string>();

  constructor(
    private readonly document: ManifestDocument,
    private readonly target: TargetPlan,
    private readonly cache: string,
    private readonly ask: PassphrasePrompt | undefined,
  ) {}

  /** Asks all its questions now, and refuses what would not unlock, before the long work begins. */
  async gather({ passphrase, showsRecoveryKey = true, log, signal }: Operation & KeyOptions): Promise<void> {
    this.showsRecoveryKey = showsRecoveryKey;
    for (const pool of poolsInUse(this.target)) {
      const { name, encryption, action } = pool.settings;
      if (encryption && !encryption.passphraseFile && passphrase !== undefined)
        this.#passphrases.set(name, checkPassphrase(passphrase, { log }));
      const access = await this.to(pool, { log, signal });
      if (action === "existing" && isOnLuks(pool)) {
        await using disks = new DeviceStack(this.keyring);
        await disks.unlock(await disks.devices(pool.members), access);
      }
      const known = this.#passphrases.get(name);
      const file = passphrase === undefined || encryption?.passphraseFile ? this.#fileOf(pool) : undefined;
      // An existing pool may have been opened with a recovery key, or with one passphrase of several.
      if (known !== undefined && action === "create") requireTypable(known, this.document.manifest.system.keymap, file);
      for (const server of encryption?.tang ?? []) {
        const reason = await fetchAdvertisement(server, { signal });
        if (typeof reason === "string") warn(log, phrase("tangIsAway", { url: server.url, reason }));
      }
      if (encryption?.recoveryKey && !showsRecoveryKey) {
        log?.warning(
          "no recovery key is made, since nobody could write it down. Run `gharial key add recovery` later.",
        );
      }
    }
  }

  async to(pool: PoolPlan, { log, signal }: Operation): Promise<OpenOptions> {
    const { name, encryption, action } = pool.settings;
    const { ask } = this;
    // The keyring keeps what LUKS has accepted, and a person who mistypes is asked again.
    const isAskedLater = action === "existing" && isOnLuks(pool) && this.#fileOf(pool) === undefined;
    if (encryption && !isAskedLater && !this.#passphrases.has(name)) {
      const options = { ask, file: this.#fileOf(pool), isNew: action === "create", log, signal };
      this.#passphrases.set(name, await obtainPassphrase(name, options));
    }
    // An existing ZFS pool can be encrypted although the manifest does not say so.
    return { log, signal, cache: this.cache, passphrase: this.#passphrases.get(name) ?? (ask && { ask }) };
  }

  #fileOf({ settings: { encryption } }: PoolPlan): string | undefined {
    return passphraseFileOf({ file: encryption?.passphraseFile && this.document.hostPath(encryption.passphraseFile) });
  }
}
