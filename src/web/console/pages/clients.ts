import { isDeepStrictEqual } from "node:util";
import { hasCode } from "../../../base/errors.js";
import type { Outcome } from "../../../dialogue/task.js";
import type { PageBlock, Row, Tone } from "../../../dialogue/view.js";
import { type ClientStatus, Progress, requireStore } from "../../../netinstall/progress.js";
import { action, blocksOf, moreBlocks, note, rowAction, table, type Words } from "../parts.js";
import type { Content, Context, Page } from "./page.js";

type State = ClientStatus["state"];

const ROWS_AT_ONCE = 200;
const LAST_LINES = 1000;
/** In the order of the list: what needs attention comes first. */
const TONES: Readonly<Record<State, Tone>> = {
  failed: "danger",
  refused: "danger",
  unreadable: "danger",
  unmatched: "warning",
  installing: "plain",
  waiting: "plain",
  installed: "good",
};
const STATES = Object.keys(TONES) as State[];

export class ClientsPage implements Page {
  readonly tab = "clients";
  readonly address = "clients";
  readonly #clients: Polled<ClientStatus[]>;
  #filter = "";
  #limit = ROWS_AT_ONCE;

  constructor(private readonly context: Context) {
    const { store, redraw } = context;
    const read = (): ClientStatus[] => {
      requireStore(store);
      return new Progress(store).all();
    };
    this.#clients = new Polled(read, redraw);
  }

  refresh(): void {
    this.poll();
  }

  poll(): void {
    this.#clients.poll();
  }

  compose(): Content {
    const { words, store, isStoreNamed } = this.context;
    const { outcome } = this.#clients;
    const lacksStore = outcome.state === "failed" && hasCode(outcome.error, "no-store");
    return {
      title: words.say("clients.title"),
      blocks: lacksStore
        ? [note(isStoreNamed ? "danger" : "plain", words.say("clients.noStore", { folder: store.folder }))]
        : blocksOf(outcome, "", (clients) => this.#listBlocks(clients)),
      actions: [action(words, "refresh")],
    };
  }

  take(filter: string): void {
    this.#filter = filter;
    this.#limit = ROWS_AT_ONCE;
  }

  perform(verb: string, mac: string): void {
    if (verb === "more") this.#limit += ROWS_AT_ONCE;
    else this.context.go(`log/${mac}`);
  }

  #listBlocks(clients: readonly ClientStatus[]): PageBlock[] {
    const { words } = this.context;
    const { say } = words;
    if (clients.length === 0) return [note("plain", say("clients.count", { count: 0 }))];
    const groups = STATES.map((state) => ({ state, members: clients.filter((client) => client.state === state) }));
    const counts = groups
      .filter(({ members }) => members.length > 0)
      .map(({ state, members }) => say("clients.inState", { state: say(`client.${state}`), count: members.length }));
    const found = groups.flatMap(({ members }) => members).filter((client) => matches(words, client, this.#filter));
    const rows = found.slice(0, this.#limit).map((client) => clientRow(words, client));
    const title =
      found.length === clients.length
        ? say("clients.count", { count: clients.length })
        : say("clients.found", { found: found.length, count: clients.length });
    return [
      note("plain", counts.join(" · ")),
      {
        kind: "text",
        id: "filter",
        isFilter: true,
        label: say("clients.filter"),
        hint: say("clients.filterHint"),
        value: this.#filter,
      },
      rows.length === 0
        ? note("plain", title)
        : table(words, title, ["name", "manifest", "step", "heard", "actions"], rows),
      ...moreBlocks(words, rows.length, found.length),
    ];
  }
}

function matches({ say }: Words, client: ClientStatus, filter: string): boolean {
  const { mac, state, facts, service, manifest, step, message } = client;
  const spellings = [mac, mac.replaceAll(":", ""), mac.replaceAll(":", "-"), state, say(`client.${state}`)];
  const text = [...spellings, facts?.ipv4, service, manifest, step, message].join("\n").toLowerCase();
  const words = filter.normalize("NFKC").toLowerCase().split(/\s+/);
  return words.every((word) => text.includes(word));
}

function clientRow(
  words: Words,
  { mac, state, facts, manifest = "-", step, percent, time, message }: ClientStatus,
): Row {
  const progress = [step, percent !== undefined && `${percent}%`].filter(Boolean).join(" ") || "-";
  return {
    id: mac,
    cells: [mac, manifest, progress, time ? words.time(new Date(time)) : "-"],
    badges: [{ text: words.say(`client.${state}`), tone: TONES[state] }],
    detail: [facts?.ipv4, message].filter(Boolean).join(" · "),
    actions: [rowAction(words, "log", mac)],
  };
}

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

/** Something quick to read that changes by itself. The page is sent again only if it has. */
class Polled<T> {
  outcome: Outcome<T> = { state: "idle" };

  constructor(
    private readonly read: () => T,
    private readonly onChange: () => void,
  ) {}

  poll(): void {
    const earlier = this.outcome;
    try {
      this.outcome = { state: "done", value: this.read() };
    } catch (error) {
      this.outcome = { state: "failed", error };
    }
    if (!isDeepStrictEqual(earlier, this.outcome)) this.onChange();
  }
}
