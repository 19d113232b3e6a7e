import { Language, type LanguageCode } from "../../dialogue/language.js";
import { Store } from "../../netinstall/store.js";
import type { Windows } from "../server.js";
import { ManagedSystem } from "./managed-system.js";
import { de } from "./messages/de.js";
import { en } from "./messages/en.js";
import { ja } from "./messages/ja.js";
import type { Shared } from "./pages/page.js";
import { updateNotice } from "./pages/updates.js";
import type { PoolOptions } from "./pool.js";
import { ConsoleWindow } from "./window.js";

export interface ConsoleOptions extends PoolOptions {
  /** The folder of `installadm`. */
  readonly store?: string;
  readonly language?: LanguageCode;
}

const POLL_MS = 3000;
/** An open page asks at least twice in this time. */
const SILENCE_MS = 60_000;
/** No browser says when a window closes. One that is forgotten while open comes back by its address. */
const MOST_WINDOWS = 50;

/** The pages that manage a system. All windows see the same system, and each has its own page. */
export class Console implements Windows, AsyncDisposable {
  readonly #shared: Shared;
  /** The one that has been silent for longest comes first. */
  readonly #windows = new Map<string, { readonly window: ConsoleWindow; readonly heard: number }>();
  readonly #timer = setInterval(() => this.#poll(), POLL_MS).unref();

  constructor(options: ConsoleOptions = {}) {
    const onChange = (): void => this.#windows.forEach(({ window }) => window.redraw());
    this.#shared = {
      words: new Language(options.language ?? "en", { en, de, ja }),
      system: new ManagedSystem(options, onChange),
      store: new Store(options.store),
      isStoreNamed: options.store !== undefined,
    };
    // An encrypted pool's passphrase is thus asked for at the start, while the user still looks at the terminal.
    void this.#shared.system.read();
  }

  find(id: string): ConsoleWindow | undefined {
    const window = this.#windows.get(id)?.window;
    if (window) this.#hear(id, window);
    return window;
  }

  go(id: string, address: string): ConsoleWindow {
    const known = this.find(id);
    known?.go(address);
    const window = known ?? new ConsoleWindow(this.#shared, address);
    this.#hear(id, window);
    return window;
  }

  async stop(): Promise<void> {
    const { system, words } = this.#shared;
    const wasUpdating = system.updater.update.outcome.state === "running";
    clearInterval(this.#timer);
    await system.stop();
    const notice = wasUpdating ? updateNotice(words, system.updater) : undefined;
    if (notice) this.#windows.forEach(({ window }) => window.tell(notice.tone, notice.text));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  #hear(id: string, window: ConsoleWindow): void {
    this.#windows.delete(id);
    this.#windows.set(id, { window, heard: performance.now() });
    for (const [oldId, old] of [...this.#windows].slice(0, -MOST_WINDOWS)) {
      this.#windows.delete(oldId);
      // A page that is still waiting for a view then asks again, and learns of this.
      old.window.redraw();
    }
  }

  #poll(): void {
    for (const { window, heard } of this.#windows.values()) {
      if (performance.now() - heard < SILENCE_MS) window.poll();
    }
  }
}
