import type { PageBlock, Value, View } from "../../dialogue/view.js";

export type PageView = View<PageBlock>;

/** What the parts of the page can do. */
export interface Controls {
  readonly answer: (id: string, value: Value) => Promise<void>;
  readonly act: (id: string) => Promise<void>;
}

const WINDOW_KEY = "window";
const RETRY_MS = 1000;
const STALE = 409;
const FORGOTTEN = 410;

/** Follows the view on the server, sends what the user does, in order, and keeps the browser's address in step. */
export class Connection implements Controls {
  view: PageView | undefined;
  isLost = false;
  readonly #window = `window=${claimWindowId()}`;
  #queue = Promise.resolve();
  /** The server knows this window, and where the browser has taken it. */
  #isJoined = false;
  /** While the server is being told of an address, its views still have the one before. */
  #navigations = 0;
  #isLeaving = false;

  constructor(private readonly onChange: () => void) {
    addEventListener("popstate", () => void this.#go());
    addEventListener("pagehide", () => this.#handInTyping());
  }

  async follow(): Promise<void> {
    while (!this.view?.isOver) {
      if (this.#isJoined)
        await this.#fetch(`view?${this.#window}&after=${this.isLost ? 0 : (this.view?.revision ?? 0)}`);
      else await this.#go();
      if (this.isLost) await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }

  readonly answer = (id: string, value: Value): Promise<void> => this.#send("answer", { id, value });

  readonly act = (id: string): Promise<void> => this.#send("act", { id });

  async #go(): Promise<void> {
    if (this.view?.isOver) return;
    this.#navigations++;
    await this.#send("go", { address: location.hash.slice(1) });
    this.#navigations--;
    this.#isJoined = !this.isLost;
    this.#showAddress("replaceState");
  }

  /** Leaving the page counts as leaving the field, so the browser stores no text. Half a password is not worth keeping. */
  #handInTyping(): void {
    const field = document.activeElement;
    this.#isLeaving = true;
    if (field instanceof HTMLInputElement && field.type !== "password") field.dispatchEvent(new Event("blur"));
    this.#isLeaving = false;
  }

  #send(route: string, message: object): Promise<void> {
    const url = `${route}?${this.#window}`;
    const body = JSON.stringify({ page: this.view?.page, visit: this.view?.visit, ...message });
    if (this.#isLeaving) {
      navigator.sendBeacon(url, body);
      return Promise.resolve();
    }
    const request = { method: "POST", body, headers: { "content-type": "application/json" } };
    this.#queue = this.#queue.then(() => this.#fetch(url, request));
    return this.#queue;
  }

  async #fetch(url: string, options?: RequestInit): Promise<void> {
    try {
      const response = await fetch(url, options);
      // What was done on a page that has since changed is dropped.
      this.isLost = !response.ok && response.status !== STALE && response.status !== FORGOTTEN;
      if (response.ok) this.#receive((await response.json()) as PageView);
      if (response.status === FORGOTTEN) this.#isJoined = false;
    } catch {
      this.isLost = true;
    }
    this.onChange();
  }

  #receive(view: PageView): void {
    if (view.revision <= (this.view?.revision ?? 0)) return;
    const isNewPage = view.page !== this.view?.page;
    this.view = view;
    this.#showAddress(isNewPage ? "pushState" : "replaceState");
  }

  #showAddress(method: "pushState" | "replaceState"): void {
    const address = this.view?.address;
    if (address === undefined || !this.#isJoined || this.#navigations > 0) return;
    if (location.hash !== `#${address}`) history[method](null, "", `#${address}`);
  }
}

/**
 * An id that outlasts a reload, and that no other window has. A duplicated tab gets a copy of the session's storage,
 * so the id is in there only between one page and the next.
 */
function claimWindowId(): string {
  const id =
    withStorage((storage) => storage.getItem(WINDOW_KEY)) ?? crypto.getRandomValues(new Uint32Array(3)).join("-");
  const claim = (): void => withStorage((storage) => storage.removeItem(WINDOW_KEY));
  claim();
  addEventListener("pageshow", claim);
  addEventListener("pagehide", () => withStorage((storage) => storage.setItem(WINDOW_KEY, id)));
  return id;
}

/** A browser that blocks cookies blocks the storage too. A reload then makes a new window at the same address. */
function withStorage<T>(use: (storage: Storage) => T): T | undefined {
  try {
    return use(sessionStorage);
  } catch {
    return undefined;
  }
}
