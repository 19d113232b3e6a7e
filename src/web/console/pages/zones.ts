import { Task } from "../../../dialogue/task.js";
import type { PageBlock, Row, Tone } from "../../../dialogue/view.js";
import type { Zone } from "../../../zone/zones.js";
import { action, blocksOf, note, table, type Words } from "../parts.js";
import { readZones } from "../pool.js";
import type { Content, Context, Page } from "./page.js";

const TONES: Partial<Record<Zone["state"], Tone>> = { running: "good", incomplete: "danger" };

export class ZonesPage implements Page {
  readonly tab = "zones";
  readonly address = "zones";
  readonly #zones: Task<Zone[]>;

  constructor(private readonly context: Context) {
    this.#zones = new Task(context.redraw);
  }

  refresh(): void {
    this.#zones.refresh((signal) => this.context.system.pool.use(readZones, signal));
  }

  compose(): Content {
    const { words } = this.context;
    return {
      title: words.say("zones.title"),
      blocks: blocksOf(this.#zones.outcome, words.say("loading"), (zones) => [zoneTable(words, zones)]),
      actions: [action(words, "refresh")],
    };
  }
}

function zoneTable(words: Words, zones: readonly Zone[]): PageBlock {
  const { say } = words;
  const title = say("zones.count", { count: zones.length });
  const rows = zones.map(
    ({ name, state, zonepath, autoboot }): Row => ({
      id: name,
      cells: [name, zonepath, say(autoboot ? "yes" : "no")],
      badges: [{ text: say(`zone.${state}`), tone: TONES[state] ?? "plain" }],
    }),
  );
  return rows.length === 0 ? note("plain", title) : table(words, title, ["name", "path", "autoboot"], rows);
}
