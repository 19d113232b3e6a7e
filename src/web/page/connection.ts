import type { PageBlock, Value, View } from "../../dialogue/view.js";

export type PageView = View<PageBlock>;

/** What the parts of the page can do. */
export interface Controls {
  readonly answer: (id: string, value: Value) => Promise<void>;
  readonly act: (id: string) => Promise<void>;
}

const RETRY_MS = 1000;

/** Follows the view on the server, and sends what the user does, in order. */
export class Connection implements Controls {
  view: PageView | undefined;
  isLost = false;
  #queue = Promise.resolve();

  constructor(private readonly onChange: () => void) {}

  async follow(): Promise<void> {
    while (!this.view?.isOver) {
      const isReached = await this.#fetch(`view?after=${this.isLost ? 0 : (this.view?.revision ?? 0)}`);
      if (!isReached) await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }

  readonly answer = (id: string, value: Value): Promise<void> => this.#send("answer", { id, value });

  readonly act = (id: string): Promise<void> => this.#send("act", { id });

  #send(route: string, message: object): Promise<void> {
    const body = JSON.stringify({ page: this.view?.page, visit: this.view?.visit, ...message });
    this.#queue = this.#queue.then(async () => {
      await this.#fetch(route, { method: "POST", body, headers: { "content-type": "application/json" } });
    });
    return this.#queue;
  }

  async #fetch(url: string, options?: RequestInit): Promise<boolean> {
    try {
      const response = await fetch(url, options);
      // What was done on a page that has since changed is dropped.
      this.isLost = !response.ok && response.status !== 409;
      const view = response.ok ? ((await response.json()) as PageView) : undefined;
      if (view && view.revision > (this.view?.revision ?? 0)) this.view = view;
    } catch {
      this.isLost = true;
    }
    this.onChange();
    return !this.isLost;
  }
}
