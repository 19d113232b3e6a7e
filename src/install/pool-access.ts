import type { Operation } from "../base/log.js";
import { checkPassphrase, obtainPassphrase, type PassphrasePrompt } from "../block/passphrase.js";
import type { ManifestDocument } from "../manifest/document.js";
import type { OpenOptions } from "../storage/pool.js";
import type { PoolPlan, TargetPlan } from "../target/plan.js";
import { poolsInUse } from "../target/populate.js";

/** What opening an install's pools takes. It keeps the passphrases in memory, and out of all that is saved or shown. */
export class PoolAccess {
  readonly #passphrases = new Map<string, string>();

  constructor(
    private readonly document: ManifestDocument,
    private readonly target: TargetPlan,
    private readonly cache: string,
    private readonly ask: PassphrasePrompt | undefined,
  ) {}

  /** Asks all its questions now, before the long work begins. */
  async gather({ passphrase, log, signal }: Operation & { readonly passphrase?: string }): Promise<void> {
    for (const pool of poolsInUse(this.target)) {
      const { name, encryption } = pool.settings;
      if (encryption && !encryption.passphraseFile && passphrase !== undefined)
        this.#passphrases.set(name, checkPassphrase(passphrase, { log }));
      await this.to(pool, { log, signal });
    }
  }

  async to({ settings }: PoolPlan, { log, signal }: Operation): Promise<OpenOptions> {
    const { name, encryption, action } = settings;
    const asking = { ask: this.ask, log, signal };
    if (encryption && !this.#passphrases.has(name)) {
      const file = encryption.passphraseFile && this.document.hostPath(encryption.passphraseFile);
      this.#passphrases.set(name, await obtainPassphrase(name, { ...asking, file, isNew: action === "create" }));
    }
    // An existing pool can be encrypted although the manifest does not say so.
    const passphrase =
      this.#passphrases.get(name) ?? ((pool: string): Promise<string> => obtainPassphrase(pool, asking));
    return { log, signal, cache: this.cache, passphrase };
  }
}
