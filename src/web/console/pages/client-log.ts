import type { PageBlock } from "../../../dialogue/view.js";
import { Progress } from "../../../netinstall/progress.js";
import { action, blocksOf, note } from "../parts.js";
import type { Content, Context, Page } from "./page.js";
import { Polled } from "./polled.js";

const LAST_LINES = 1000;

export class ClientLogPage implements Page {
  readonly tab = "clients";
  readonly #log: Polled<string>;
  #showsAll = false;

  constructor(
    private readonly context: Context,
    private readonly mac: string,
  ) {
    this.#log = new Polled(() => new Progress(context.store).log(mac), context.redraw);
  }

  get address(): string {
    return `log/${this.mac}`;
  }

  refresh(): void {
    this.poll();
  }

  poll(): void {
    this.#log.poll();
  }

  compose(): Content {
    const { words } = this.context;
    return {
      title: words.say("log.title", { name: this.mac }),
      blocks: blocksOf(this.#log.outcome, "", (text) => this.#logBlocks(text)),
      actions: [action(words, "back", "back")],
    };
  }

  perform(): void {
    this.#showsAll = true;
  }

  #logBlocks(text: string): PageBlock[] {
    const { words } = this.context;
    const { say } = words;
    if (text === "") return [note("plain", say("log.empty"))];
    const all = text.replace(/\n$/, "").split("\n");
    const lines = this.#showsAll ? all : all.slice(-LAST_LINES);
    const log = { kind: "log", label: say("action.log"), lines } as const;
    if (lines.length === all.length) return [log];
    const cut = say("log.cut", { first: all.length - lines.length + 1, count: all.length });
    return [note("plain", cut), { kind: "actions", actions: [action(words, "all")] }, log];
  }
}
