import { mapNonEmpty, split } from "../../base/parse.js";
import { Dialogue } from "../../dialogue/dialogue.js";
import type { Field, Notice, PageBlock, Tone, Value, View } from "../../dialogue/view.js";
import { ClientLogPage, ClientsPage } from "./pages/clients.js";
import { ComparePage } from "./pages/compare.js";
import { EnvironmentsPage } from "./pages/environments.js";
import { type Context, type Page, type Shared, TABS } from "./pages/page.js";
import { isQuestion, QuestionPage } from "./pages/question.js";
import { UpdatesPage } from "./pages/updates.js";
import { ZonesPage } from "./pages/zones.js";

const MAC = /^([\da-f]{2}:){5}[\da-f]{2}$/;

/** One browser window: its page, what has been typed there, and the outcome of what was done there. */
export class ConsoleWindow extends Dialogue<PageBlock> {
  readonly #context: Context;
  #page: Page;
  #notice: Notice | undefined;
  #notices = 0;

  constructor(shared: Shared, address: string) {
    super();
    this.#context = {
      ...shared,
      redraw: () => this.redraw(),
      tell: (tone, text) => this.tell(tone, text),
      show: (page) => this.#show(page),
      go: (to) => this.go(to),
      isShown: (page) => page === this.#page,
    };
    this.#page = pageAt(this.#context, address);
    this.#page.refresh();
  }

  /** The page's own address reads it afresh, and keeps what has been typed. */
  go(address: string): void {
    if (address !== this.#page.address) this.#show(pageAt(this.#context, address));
    this.#page.refresh();
    this.touch();
  }

  tell(tone: Tone, text: string): void {
    this.#notice = { id: `window ${++this.#notices}`, tone, text };
    this.touch();
  }

  redraw(): void {
    this.touch();
  }

  poll(): void {
    this.#page.poll?.();
  }

  protected compose(): Omit<View<PageBlock>, "revision"> {
    const { code, say, words } = this.#context.words;
    const page = this.#page;
    const { notice, ...content } = page.compose();
    return {
      language: code,
      name: say("name"),
      words,
      page: page.key ?? page.address,
      address: page.address,
      ...content,
      notice: this.#notice ?? notice,
      steps: TABS.map((tab) => ({
        label: say(`${tab}.title`),
        state: tab === page.tab ? "current" : "ahead",
        action: `show ${tab}`,
      })),
    };
  }

  protected take(_: Field, value: Value): void {
    this.#page.take?.(String(value));
  }

  protected perform(id: string): void {
    const [verb, ...words] = split(id, " ");
    const operand = words.join(" ");
    this.#clearNotice();
    if (verb === "show") this.go(operand);
    else if (verb === "back") this.go(this.#page.tab);
    else if (verb === "refresh") this.#page.refresh();
    else this.#page.perform?.(verb, operand);
  }

  #show(page: Page): void {
    this.#page = page;
    this.#clearNotice();
  }

  /** A change that is under way will replace its own notice. */
  #clearNotice(): void {
    if (this.#notice?.tone !== "busy") this.#notice = undefined;
  }
}

/** An address that leads nowhere gives the first page. Boot environments go by uuid, since names move. */
function pageAt(context: Context, address: string): Page {
  const [kind, subject = "", other = "", ...folder] = mapNonEmpty(split(address, "/"), decode);
  if (kind === "updates") return new UpdatesPage(context);
  if (kind === "zones") return new ZonesPage(context);
  if (kind === "log" && MAC.test(subject)) return new ClientLogPage(context, subject);
  if (kind === "clients" || kind === "log") return new ClientsPage(context);
  if (kind === "compare") return new ComparePage(context, subject, other, ["", ...folder].join("/"));
  if (isQuestion(kind)) return new QuestionPage(context, kind, subject);
  return new EnvironmentsPage(context);
}

function decode(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    return "";
  }
}
