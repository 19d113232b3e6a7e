import type { Logger } from "../../base/log.js";
import type { Difference } from "../../be/diff.js";
import { BootEnvironments } from "../../be/environments.js";
import { isValidName } from "../../be/names.js";
import { Dialogue } from "../../dialogue/dialogue.js";
import { Language, type LanguageCode } from "../../dialogue/language.js";
import { Task } from "../../dialogue/task.js";
import type { Action, Field, PageBlock, Value, View } from "../../dialogue/view.js";
import { type ClientStatus, Progress } from "../../netinstall/progress.js";
import { Store } from "../../netinstall/store.js";
import type { Zone } from "../../zone/zones.js";
import { differenceBlocks, environmentBlocks, statusNotes } from "./environments.js";
import { clientBlocks, updateBlocks, zoneBlocks } from "./lists.js";
import { de } from "./messages/de.js";
import { en } from "./messages/en.js";
import { ja } from "./messages/ja.js";
import { action, blocksOf, note, type Words } from "./parts.js";
import { readSystem, readZones, type SystemReading } from "./readings.js";
import { Updater } from "./updater.js";

export interface ConsoleOptions {
  /** An image or a disk. By default, the running system. */
  readonly pool?: string;
  /** The folder of `installadm`. */
  readonly store?: string;
  readonly language?: LanguageCode;
  readonly log?: Logger;
}

const TABS = ["environments", "updates", "zones", "clients"] as const;
/** Each is about one boot environment or machine. */
const DETAILS = ["rename", "destroy", "compare", "log"] as const;
type Page = (typeof TABS)[number] | (typeof DETAILS)[number];

const CLIENTS_EVERY_MS = 3000;
const SHOWN_LOG_LINES = 1000;

/** The pages that manage a system. It holds the pool only while it works on it, so the commands stay usable. */
export class Console extends Dialogue<PageBlock> implements AsyncDisposable {
  readonly #options: ConsoleOptions;
  readonly #words: Words;
  readonly #onChange = (): void => this.touch();
  readonly #system = new Task<SystemReading>(this.#onChange);
  readonly #zones = new Task<Zone[]>(this.#onChange);
  readonly #clients = new Task<{ all: ClientStatus[]; log: string[] }>(this.#onChange);
  readonly #difference = new Task<Difference>(this.#onChange);
  /** Its result says what was done. */
  readonly #change = new Task<string>(this.#onChange);
  readonly #updater: Updater;
  readonly #timer = setInterval(() => this.#readClients(), CLIENTS_EVERY_MS).unref();
  #page: Page = "environments";
  #subject = "";
  /** The new name, or what to compare with. */
  #other = "";

  constructor(options: ConsoleOptions = {}) {
    super();
    this.#options = options;
    this.#words = new Language(options.language ?? "en", { en, de, ja });
    this.#updater = new Updater(options, this.#onChange);
    this.#readSystem();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    clearInterval(this.#timer);
    const parts = [this.#change, this.#updater, this.#system, this.#zones, this.#clients, this.#difference];
    for (const part of parts) await part[Symbol.asyncDispose]();
  }

  protected compose(): Omit<View<PageBlock>, "revision"> {
    const { code, say, words } = this.#words;
    const tab = TABS.find((one) => one === this.#page) ?? (this.#page === "log" ? "clients" : "environments");
    return {
      ...{ language: code, name: say("name"), words, blocks: this.#blocks(), actions: this.#actions() },
      page: `${this.#page} ${this.#subject}`,
      title: say(`${this.#page}.title`, { name: this.#subject }),
      steps: TABS.map((one) => ({
        label: say(`${one}.title`),
        state: one === tab ? "current" : "ahead",
        action: `show ${one}`,
      })),
    };
  }

  protected take(_: Field, value: Value): void {
    this.#other = String(value).trim();
    if (this.#page === "compare") this.#compare();
  }

  protected perform(id: string): void {
    const [verb = "", name] = id.split(" ");
    const detail = DETAILS.find((one) => one === verb);
    const [subject, other] = [this.#subject, this.#other];
    if (verb === "show") this.#show(name as Page);
    else if (detail && name !== undefined) this.#show(detail, name);
    else if (verb === "refresh") this.#show(this.#page);
    else if (verb === "back") this.#show(this.#page === "log" ? "clients" : "environments");
    else if (verb === "check") this.#updater.check();
    else if (verb === "update") this.#updater.start(() => this.#readSystem());
    else if (verb === "destroy") this.#alter("destroy", subject, (all) => all.destroy(subject));
    else if (verb === "rename" && other !== subject && !this.#nameError())
      this.#alter("rename", other, (all) => all.rename(subject, other));
    else if ((verb === "activate" || verb === "once") && name !== undefined) {
      this.#alter(verb, name, (all) => all.activate(name, { once: verb === "once" }));
    }
  }

  #blocks(): PageBlock[] {
    const words = this.#words;
    const { say } = words;
    const loading = say("loading");
    const others = this.#system.value?.environments.filter(({ name }) => name !== this.#subject) ?? [];
    switch (this.#page) {
      case "environments":
        return [
          ...blocksOf(this.#change.outcome, say("working"), (text) => [note("good", text)]),
          ...blocksOf(this.#system.outcome, loading, (reading) => environmentBlocks(words, reading, this.#isBusy())),
        ];
      case "updates":
        return [
          ...blocksOf(this.#system.outcome, loading, ({ status }) => statusNotes(words, status)),
          ...updateBlocks(words, this.#updater),
        ];
      case "zones":
        return blocksOf(this.#zones.outcome, loading, (zones) => zoneBlocks(words, zones));
      case "clients":
        return blocksOf(this.#clients.outcome, loading, ({ all }) => clientBlocks(words, all));
      case "log":
        return blocksOf(this.#clients.outcome, loading, ({ log }) => [
          { kind: "log", label: say("action.log"), lines: log },
        ]);
      case "rename":
        return [
          { kind: "text", id: "other", label: say("rename.field"), value: this.#other, error: this.#nameError() },
        ];
      case "destroy":
        return [note("warning", say("destroy.note"))];
      case "compare": {
        const options = others.map(({ name }) => ({ value: name, label: name }));
        return [
          { kind: "choice", id: "other", label: say("compare.field"), value: this.#other, options },
          ...blocksOf(this.#difference.outcome, loading, (difference) => differenceBlocks(words, difference)),
        ];
      }
    }
  }

  #actions(): Action[] {
    const words = this.#words;
    const page = this.#page;
    if (page === "updates") return this.#isBusy() ? [] : [action(words, "check"), action(words, "update", "primary")];
    if (page === "rename" || page === "destroy") {
      return [action(words, "back", "back"), action(words, page, page === "rename" ? "primary" : "danger")];
    }
    return page === "compare" || page === "log" ? [action(words, "back", "back")] : [action(words, "refresh")];
  }

  #isBusy(): boolean {
    return this.#updater.isBusy || this.#change.outcome.state === "running";
  }

  #nameError(): string | undefined {
    if (!isValidName(this.#other)) return this.#words.say("rename.bad");
    const isTaken = this.#system.value?.environments.some(({ name }) => name === this.#other && name !== this.#subject);
    return isTaken ? this.#words.say("rename.taken") : undefined;
  }

  #show(page: Page, subject: string = ""): void {
    const { pool, log } = this.#options;
    const all = this.#system.value?.environments ?? [];
    const relative = all.find(({ name }) => name === subject)?.parent ?? all.find(({ name }) => name !== subject)?.name;
    [this.#page, this.#subject, this.#other] = [page, subject, page === "compare" ? (relative ?? "") : subject];
    if (this.#change.outcome.state !== "running") this.#change.outcome = { state: "idle" };
    if (page === "environments" || page === "updates") this.#readSystem();
    if (page === "zones") this.#zones.start((signal) => readZones(pool, { log, signal }));
    if (page === "compare") this.#compare();
    this.#clients.outcome = { state: "idle" };
    this.#readClients();
  }

  #readSystem(): void {
    const { pool, log } = this.#options;
    this.#system.start((signal) => readSystem(pool, { log, signal }));
  }

  #readClients(): void {
    const page = this.#page;
    if (page !== "clients" && page !== "log") return;
    const shown = this.#clients.outcome;
    const [progress, mac] = [new Progress(new Store(this.#options.store)), this.#subject];
    this.#clients.start(() =>
      Promise.resolve(
        page === "log"
          ? { all: [], log: progress.log(mac).split("\n").slice(-SHOWN_LOG_LINES) }
          : { all: progress.all(), log: [] },
      ),
    );
    // The old reading stays up meanwhile.
    if (shown.state === "done") this.#clients.outcome = shown;
  }

  #compare(): void {
    const [from, to] = [this.#other, this.#subject];
    this.#difference.start(async (signal) => {
      await using environments = await BootEnvironments.open({ ...this.#options, signal });
      return await environments.diff(from, to);
    });
  }

  #alter(
    verb: "activate" | "once" | "rename" | "destroy",
    name: string,
    work: (all: BootEnvironments) => Promise<void>,
  ): void {
    [this.#page, this.#subject] = ["environments", ""];
    this.#change.start(async () => {
      try {
        await using environments = await BootEnvironments.open(this.#options);
        await work(environments);
      } finally {
        this.#readSystem();
      }
      return this.#words.say(`done.${verb}`, { name });
    });
  }
}
