import { Dialogue } from "../dialogue/dialogue.js";
import { Language, type LanguageCode } from "../dialogue/language.js";
import { Task } from "../dialogue/task.js";
import {
  type Action,
  type Block,
  type Field,
  isField,
  type Note,
  type Step,
  type Value,
  type View,
} from "../dialogue/view.js";
import { formatAs, SYNTAXES } from "../manifest/convert.js";
import type { ManifestDocument } from "../manifest/document.js";
import type { InstallResult } from "../install/install.js";
import { Attempt, type AttemptOptions } from "./attempt.js";
import type { Hardware } from "./findings.js";
import { Form } from "./form.js";
import { Machine } from "./machine.js";
import { draftManifest, keymapOf, poolToUpgrade } from "./manifest.js";
import { de } from "./messages/de.js";
import { en, type Message } from "./messages/en.js";
import { ja } from "./messages/ja.js";
import { PAGES, type PageName, STEPS } from "./pages/index.js";
import { objectionToDisk } from "./pages/mode.js";
import { note } from "./pages/parts.js";
import { savePage } from "./pages/summary.js";
import { saveAnswers } from "./save.js";
import { Scout } from "./scout.js";
import type { Situation } from "./situation.js";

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
  /** The pages that lie over the step, the topmost last. Going back uncovers the one below. */
  #asides: ("save" | "quit")[] = [];
  /** What the last action came to. It shows until the user leaves the page. */
  #remark: Note | undefined;
  #seenHardware: Hardware | undefined;
  #attempt: Attempt | undefined;
  #hasWritten = false;
  #ending: "close" | "quit" | "reboot" | "poweroff" | undefined;

  constructor(options: InterviewOptions = {}) {
    super();
    this.#options = options;
    const { language = "en", manifest } = options;
    this.#language = this.#shownLanguage(language);
    this.#form = new Form(language, this.#language, this.#machine, manifest);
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
    const aside = this.#asides.at(-1);
    const attempt = aside ? undefined : this.#attempt;
    const page = aside ?? attempt?.page ?? this.#page;
    // A field that is merely still empty is no mistake yet.
    const hideError = (block: Block): Block =>
      isField(block) && isEmpty(block) && !this.#isStrict && !this.#form.touched.has(block.id)
        ? { ...block, error: undefined }
        : block;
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
      blocks: attempt?.blocks() ?? [...(this.#remark ? [this.#remark] : []), ...this.#blocks().map(hideError)],
      actions: this.#ending ? [] : (attempt?.actions() ?? this.#actions()),
      downloads: page === "save" ? SYNTAXES.map((syntax) => `install.${syntax}`) : undefined,
      isOver: this.#ending !== undefined,
    };
  }

  protected take(field: Field, value: Value): void {
    this.#form.set(field, value);
    this.#isLeaving = false;
    if (field.id === "language") {
      const shown = this.#shownLanguage(this.#form.answers.language);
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
    else if (verb === "back" && this.#asides.length > 0) this.#showAsides(this.#asides.slice(0, -1));
    else if (verb === "back") this.#goTo(this.#neighbour(-1));
    else if (verb === "go") this.#goTo(target as PageName);
    else if (verb === "saveAs") this.#showAsides([...this.#asides, "save"]);
    else if (verb === "save") void this.#save();
    else if (verb === "discover") this.start();
    else if (verb === "measure") this.#measure({ again: true });
    else if (verb === "add") this.#form.addPartition();
    else if (verb === "remove") this.#form.removePartition();
    else if (verb === "retry" && attempt?.hasMetOtherDisks) this.#review();
    else if (verb === "retry") attempt?.run();
    else if (verb === "stop") attempt?.stop();
    else if (verb === "log" && attempt) attempt.showsLog = !attempt.showsLog;
    else if (verb === "revise") this.#revise();
    else if (verb === "quit" && this.#asksBeforeQuit()) this.#showAsides(["quit"]);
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
      installsZones: this.#options.zones !== undefined,
      hardware,
      sizes,
      keymap: this.#keymap.outcome,
    };
  }

  #shownLanguage(language: LanguageCode): Language<Message> {
    return new Language((this.#options.canShow?.(language) ?? true) ? language : "en", { en, de, ja });
  }

  #blocks(): Block[] {
    const aside = this.#asides.at(-1);
    if (aside !== "quit") return (aside === "save" ? savePage : PAGES[this.#page])(this.#situation());
    const { say } = this.#language;
    return [
      this.#hasWritten ? note("warning", say("farewell.unfinished")) : note("plain", say("farewell.untouched")),
      ...(this.#form.isUnsaved ? [note("warning", say("quit.unsaved"))] : []),
    ];
  }

  /** There is no question if nothing would be lost or left behind. */
  #asksBeforeQuit(): boolean {
    return this.#asides.length === 0 && (this.#form.isUnsaved || this.#hasWritten || this.#page !== "language");
  }

  /** The steps that these answers lead through. */
  #route(): (typeof STEPS)[number][] {
    return STEPS.filter((step) => step !== "disks" || !poolToUpgrade(this.#situation()));
  }

  #neighbour(direction: 1 | -1): PageName {
    if (this.#page === "confirm") return "summary";
    const route = this.#route();
    return route[route.indexOf(this.#page) + direction] ?? "confirm";
  }

  #steps(): Step[] {
    const route = [...this.#route(), "progress" as const];
    const here = this.#attempt ? "progress" : this.#page === "confirm" ? "summary" : this.#page;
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
    const saveAs = { id: "saveAs", label: say("action.saveAs") };
    const aside = this.#asides.at(-1);
    if (aside === "save") return [back, { id: "save", label: say("action.save"), role: "primary" }];
    if (aside === "quit") return [back, saveAs, { ...quit, role: "danger" }];
    if (this.#page === "confirm") return [back, { id: "install", label: say("action.install"), role: "danger" }];
    const next: Action = {
      id: "next",
      label: say(this.#isLeaving ? "action.waiting" : "action.next"),
      role: "primary",
    };
    if (this.#page === "summary") return [back, quit, saveAs, next];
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
    this.#showAsides([]);
    if (page === "keyboard") this.#useKeymap();
    else if (page !== "language" && !this.#attempt) this.#measure();
  }

  #showAsides(asides: ("save" | "quit")[]): void {
    this.#asides = asides;
    this.#visits++;
    this.#isStrict = this.#isLeaving = this.#form.answers.agreed = false;
    this.#remark = undefined;
  }

  #onFinding(): void {
    const hardware = this.#scout.hardware.value;
    if (hardware && hardware !== this.#seenHardware) {
      const usable = hardware.disks.filter((disk) => !objectionToDisk(this.#situation(), disk));
      this.#form.takeDisks(
        hardware,
        usable.map(({ path }) => path),
      );
      this.#seenHardware = hardware;
    }
    if (this.#isLeaving) this.#advance();
    this.touch();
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
  #revise(page: PageName = "mode"): void {
    this.#attempt = undefined;
    this.start();
    this.#goTo(page);
  }

  /** What was agreed to no longer holds, so the user sees the disks as they are now, and must agree again. */
  #review(): void {
    this.#revise(poolToUpgrade(this.#situation()) ? "mode" : "disks");
    this.#remark = note("warning", this.#language.say("disks.changed"));
  }

  async #save(): Promise<void> {
    const { file, syntax } = this.#form.answers;
    this.#isStrict = true;
    this.#remark = undefined;
    if (file === "") return;
    this.#remark = await saveAnswers(file, this.download(`install.${syntax}`), this.#language);
    if (this.#remark.tone === "good") this.#form.isUnsaved = false;
    this.touch();
  }
}

function isEmpty(field: Field): boolean {
  if (field.kind === "secret") return !field.isSet;
  return field.kind === "toggle" ? !field.value : field.value.length === 0;
}
