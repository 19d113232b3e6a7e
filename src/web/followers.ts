import type { ServerResponse } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { sendJson } from "../base/http-server.js";
import type { Dialogue } from "../dialogue/dialogue.js";
import type { PageBlock } from "../dialogue/view.js";

/** Proxies give up on a request that is silent for much longer. */
const LONGEST_WAIT_MS = 25_000;
/** A browser has six connections for all its windows. Were they all waiting, no click would get through. */
const MOST_LONG_WAITS = 4;
const SHORT_WAIT_MS = 500;
const PARTING_STEP_MS = 100;
const MOST_PARTING_STEPS = 30;

/** The pages that follow a view, each by asking again and again for a newer one. */
export class Followers {
  isOver = false;
  readonly #waits = new Set<AbortController>();
  /** The windows that are open, as far as we know, and have not had their last view. */
  readonly #following = new Set<string>();

  async untilChanged(
    window: string,
    dialogue: Dialogue<PageBlock>,
    revision: number,
    response: ServerResponse,
  ): Promise<void> {
    if (this.isOver) return;
    const wait = new AbortController();
    const timer = setTimeout(() => wait.abort(), this.#waits.size < MOST_LONG_WAITS ? LONGEST_WAIT_MS : SHORT_WAIT_MS);
    this.#waits.add(wait);
    response.on("close", () => {
      if (!response.writableEnded) this.#following.delete(window);
      wait.abort();
    });
    await dialogue.changed(revision, wait.signal).catch(() => undefined);
    this.#waits.delete(wait);
    clearTimeout(timer);
  }

  send(window: string, dialogue: Dialogue<PageBlock>, response: ServerResponse): void {
    const view = dialogue.view();
    if (this.isOver || view.isOver) this.#following.delete(window);
    else if (window !== "" && !response.destroyed) this.#following.add(window);
    const last = { revision: view.revision + 1, isOver: true, actions: [], downloads: undefined };
    sendJson(response, 200, this.isOver ? { ...view, ...last } : view);
  }

  /** Gives each page a moment to fetch its last view. */
  async end(): Promise<void> {
    this.isOver = true;
    for (const wait of this.#waits) wait.abort();
    for (let step = 0; this.#following.size > 0 && step < MOST_PARTING_STEPS; step++) await sleep(PARTING_STEP_MS);
    await sleep(PARTING_STEP_MS);
  }
}
