import { writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { hasCode } from "../../base/errors.js";
import { Dialogue } from "../../dialogue/dialogue.js";
import { Language, type LanguageCode } from "../../dialogue/language.js";
import { explain, Task } from "../../dialogue/task.js";
import {
  type Action,
  type Block,
  type Field,
  isField,
  type Note,
  type Step,
  type Value,
  type View,
} from "../../dialogue/view.js";
import { formatAs, SYNTAXES } from "../../manifest/convert.js";
import type { ManifestDocument } from "../../manifest/document.js";
import type { InstallResult } from "../install.js";
import { Attempt, type AttemptOptions } from "./attempt.js";
import { Form } from "./form.js";
import { Machine } from "./machine.js";
import { draftManifest, keymapOf } from "./manifest.js";
import { de } from "./messages/de.js";
import { en, type Message } from "./messages/en.js";
import { ja } from "./messages/ja.js";
import { PAGES, type PageName, STEPS } from "./pages/index.js";
import { objectionToDisk } from "./pages/mode.js";
import { note } from "./pages/parts.js";
import { Scout } from "./scout.js";
import { hardwareOf, type Situation } from "./situation.js";

export interface InterviewOptions extends AttemptOptions {
  readonly language?: LanguageCode;
  /** Whether the front end can show a language. By default it can show all. */
  readonly canShow?: (language: LanguageCode) => boolean;
  /** Fills in the answers. */
  readonly manifest?: ManifestDocument;
  /** The only disks to look at. */
  readonly disks?: readonly string[];
}

/** The questions that lead to a manifest, and the install that follows it. Disposing of it stops what it runs. */
export class Interview extends Dialogue implements AsyncDisposable {
  readonly #options: InterviewOptions;
  readonly #machine = new Machine();
  readonly #form: Form;
  readonly #scout: Scout;
  readonly #keymap = new Task<void>(() => this.touch());
  #language: Language<Message>;
  #page: PageName = "language";
  /** The user has tried to leave this page, so that all its errors show. */
  #isStrict = false;
  /** They will, as soon as what it waits for is done. */
  #isLeaving = false;
  #visits = 0;
  #saving: Note | undefined;
  #attempt: Attempt | undefined;
  #hasWritten = false;
  #ending: "close" | "quit" | "reboot" | "poweroff" | undefined;

  constructor(options: InterviewOptions = {}) {
    super();
    this.#options = options;
    this.#form = new Form(options.language ?? "en", this.#machine, options.manifest);
    this.#language = this.#shownLanguage();
    this.#scout = new Scout(options.log, () => this.#onFinding());
  }

  /** Begins to look at the disks. Nothing waits for that before it must. */
  start(): void {
    this.#scout.discover(this.#options.disks);
  }

  /** Once the install has succeeded. */
  get result(): InstallResult | undefined {
    return this.#attempt?.result;
  }

  /** What to tell the user after the end. */
  get farewell(): string {
    const { say } = this.#language;
    if (this.result) return say("finish.done", { name: this.result.name });
    return say(this.#hasWritten ? "farewell.unfinished" : "farewell.untouched");
  }

  override download(name: string): Promise<string> {
    const { manifest } = this.#attempt?.document ?? draftManifest(this.#situation()).document;
    return formatAs(name.endsWith(".xml") ? "xml" : "yaml", manifest);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all([this.#scout, this.#keymap, this.#attempt].map(async (part) => part?.[Symbol.asyncDispose]()));
    if (this.#ending === "reboot" || this.#ending === "poweroff")
      await this.#machine.shutDown(this.#ending, this.#options);
  }

  protected compose(): Omit<View, "revision"> {
    const { code, say, words } = this.#language;
    const attempt = this.#page === "save" ? undefined : this.#attempt;
    const page = attempt?.page ?? this.#page;
    const hideError = (block: Block): Block =>
      isField(block) && !this.#isStrict && !this.#form.touched.has(block.id) ? { ...block, error: undefined } : block;
    return {
      ...{
        language: code,
        name: say("name"),
        words,
        page,
        visit: this.#visits,
        title: say(`${page}.title`),
        steps: this.#steps(),
      },
      blocks: attempt?.blocks() ?? [...this.#blocks().map(hideError), ...(this.#saving ? [this.#saving] : [])],
      actions: this.#ending ? [] : (attempt?.actions() ?? this.#actions()),
      downloads: page === "save" ? SYNTAXES.map((syntax) => `install.${syntax}`) : undefined,
      isOver: this.#ending !== undefined,
    };
  }

  protected take(field: Field, value: Value): void {
    this.#form.set(field, value);
    this.#isLeaving = false;
    if (field.id === "language") {
      const shown = this.#shownLanguage();
      this.#form.respellSizes(this.#language, shown);
      this.#language = shown;
    }
    if (field.id === "keyboard" || field.id === "variant") this.#useKeymap();
    if (this.#page === "software") this.#measure();
  }

  protected perform(action: string): void {
    const [verb, target] = action.split(":");
    const attempt = this.#attempt;
    if (verb === "next" || verb === "install") this.#advance();
    else if (verb === "back") this.#goTo(this.#neighbour(-1));
    else if (verb === "go") this.#goTo(target as PageName);
    else if (verb === "saveAs") this.#goTo("save");
    else if (verb === "save") void this.#save();
    else if (verb === "discover") this.#rediscover();
    else if (verb === "measure") this.#measure({ again: true });
    else if (verb === "add") this.#form.addPartition();
    else if (verb === "remove") this.#form.removePartition();
    else if (verb === "retry") attempt?.run();
    else if (verb === "stop") attempt?.stop();
    else if (verb === "log" && attempt) attempt.showsLog = !attempt.showsLog;
    else if (verb === "revise") this.#revise();
    else if (verb === "close" || verb === "quit" || verb === "reboot" || verb === "poweroff") this.#ending = verb;
  }

  #situation(): Situation {
    const { canShow = () => true, manifest: given } = this.#options;
    const [hardware, sizes] = [this.#scout.hardware.outcome, this.#scout.sizes.outcome];
    return {
      answers: this.#form.answers,
      language: this.#language,
      machine: this.#machine,
      canShow,
      given,
      hardware,
      sizes,
      keymap: this.#keymap.outcome,
    };
  }

  #shownLanguage(): Language<Message> {
    const { language } = this.#form.answers;
    return new Language((this.#options.canShow?.(language) ?? true) ? language : "en", { en, de, ja });
  }

  #blocks(): Block[] {
    return PAGES[this.#page](this.#situation());
  }

  /** The steps that these answers lead through. */
  #route(): (typeof STEPS)[number][] {
    return STEPS.filter((step) => step !== "disks" || this.#form.answers.mode === "fresh");
  }

  #neighbour(direction: 1 | -1): PageName {
    if (this.#page === "save" || this.#page === "confirm") return "summary";
    const route = this.#route();
    return route[route.indexOf(this.#page) + direction] ?? "confirm";
  }

  #steps(): Step[] {
    const route = [...this.#route(), "progress" as const];
    const here = this.#attempt
      ? "progress"
      : this.#page === "save" || this.#page === "confirm"
        ? "summary"
        : this.#page;
    return route.map((step, index) => {
      const state = step === here ? "current" : index < route.indexOf(here) ? "done" : "ahead";
      const isOpen = state === "done" && !this.#attempt && !this.#ending;
      return { label: this.#language.say(`${step}.step`), state, action: isOpen ? `go:${step}` : undefined };
    });
  }

  #actions(): Action[] {
    const { say } = this.#language;
    const back: Action = { id: "back", label: say("action.back"), role: "back" };
    const quit = { id: "quit", label: say("action.quit") };
    if (this.#page === "save") return [back, { id: "save", label: say("action.save"), role: "primary" }];
    if (this.#page === "confirm") return [back, { id: "install", label: say("action.install"), role: "danger" }];
    const next: Action = {
      id: "next",
      label: say(this.#isLeaving ? "action.waiting" : "action.next"),
      role: "primary",
    };
    if (this.#page === "summary") return [back, quit, { id: "saveAs", label: say("action.saveAs") }, next];
    return [this.#page === "language" ? quit : back, next];
  }

  #advance(): void {
    const blocks = this.#blocks();
    const has = (tone: Note["tone"]): boolean => blocks.some((block) => block.kind === "note" && block.tone === tone);
    this.#isStrict = has("danger") || blocks.some((block) => isField(block) && block.error !== undefined);
    // What is being looked for is for the user to see, before they choose.
    this.#isLeaving = !this.#isStrict && has("busy") && this.#scout.hardware.outcome.state === "done";
    if (this.#isStrict || has("busy")) return;
    if (this.#page === "confirm") this.#install();
    else this.#goTo(this.#neighbour(1));
  }

  #goTo(page: PageName): void {
    this.#page = page;
    this.#visits++;
    this.#isStrict = this.#isLeaving = this.#form.answers.agreed = false;
    this.#saving = undefined;
    if (page === "keyboard") this.#useKeymap();
    else if (page !== "language" && !this.#attempt) this.#measure();
  }

  #onFinding(): void {
    const situation = this.#situation();
    const [only, ...others] = hardwareOf(situation).disks.filter((disk) => !objectionToDisk(situation, disk));
    if (only && others.length === 0 && !this.#form.touched.has("disk")) this.#form.answers.disk = only.path;
    if (this.#isLeaving) this.#advance();
    this.touch();
  }

  #rediscover(): void {
    // The numbers may now mean other partitions.
    this.#form.answers.deleted = [];
    this.start();
  }

  #measure(options?: { readonly again: boolean }): void {
    this.#scout.measure(draftManifest(this.#situation()).document, options);
  }

  #useKeymap(): void {
    const keymap = keymapOf(this.#form.answers);
    this.#keymap.start((signal) => this.#machine.useKeymap(keymap, { log: this.#options.log, signal }));
  }

  #install(): void {
    this.#hasWritten = true;
    this.#attempt = new Attempt(this.#situation(), this.#options, () => this.touch());
    this.#attempt.run(() => this.#scout[Symbol.asyncDispose]());
  }

  /** The attempt may have changed the disks. */
  #revise(): void {
    this.#attempt = undefined;
    this.#rediscover();
    this.#goTo("mode");
  }

  async #save(): Promise<void> {
    const { file, syntax } = this.#form.answers;
    const { say } = this.#language;
    try {
      // It holds password hashes.
      writeFileSync(file, await this.download(`install.${syntax}`), { flag: "wx", mode: 0o600 });
      this.#saving = note("good", say("save.done", { file: resolve(file) }));
    } catch (error) {
      this.#saving = note(
        "danger",
        hasCode(error, "EEXIST") ? say("save.exists", { file }) : `${say("save.failed")}\n${explain(error)}`,
      );
    }
    this.touch();
  }
}
