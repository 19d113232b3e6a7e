import { Dialogue } from "../dialogue/dialogue.js";
import type { LanguageCode } from "../dialogue/language.js";
import type { Action, Block, Field, Note, Step, Value, View } from "../dialogue/view.js";
import type { InstallResult } from "../install/install.js";
import { formatAs, SYNTAXES } from "../manifest/convert.js";
import type { ManifestDocument } from "../manifest/document.js";
import { Attempt, type AttemptOptions } from "./attempt.js";
import { chosenExistingPool, draftManifest, keymapOf } from "./manifest.js";
import { objectionToDisk } from "./pages/mode.js";
import { button, note } from "./pages/parts.js";
import { savePage } from "./pages/summary.js";
import { Probes } from "./probes.js";
import { hasNote, PAGES, type PageName, Questionnaire, type StepName } from "./questionnaire.js";
import { saveAnswers } from "./save.js";
import type { Hardware, Situation } from "./situation.js";

export interface InterviewOptions extends AttemptOptions {
  readonly language?: LanguageCode;
  /** Whether the front end can show a language. By default it can show all. */
  readonly canShow?: (language: LanguageCode) => boolean;
  /** Fills in the answers. */
  readonly manifest?: ManifestDocument;
  /** The only disks to look at. */
  readonly disks?: readonly string[];
}

const STEPS: readonly StepName[] = [
  "language",
  "keyboard",
  "mode",
  "disks",
  "network",
  "time",
  "user",
  "software",
  "summary",
];

/** The questions that lead to a manifest, and the install that follows it. Disposing of it stops what it runs. */
export class Interview extends Dialogue implements AsyncDisposable {
  readonly #options: InterviewOptions;
  readonly #questions: Questionnaire;
  readonly #probes: Probes;
  /** The user has asked for the next page, and gets it as soon as the work that this page waits for is done. */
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
    const { language = "en", canShow, manifest: given } = options;
    this.#questions = new Questionnaire({
      language,
      canShow,
      given,
      firstPage: "language",
      route: () => this.#route(),
      onChange: () => this.touch(),
    });
    this.#probes = new Probes(options.log, () => this.#onFinding());
  }

  /** Begins to look at the disks. Nothing waits for that before it must. */
  start(): void {
    this.#probes.discover(this.#options.disks);
  }

  /** Once the install has succeeded. */
  get result(): InstallResult | undefined {
    return this.#attempt?.result;
  }

  /** What to tell the user after the end. */
  get farewell(): string {
    const { say } = this.#questions.language;
    if (this.result) return say("finish.done", { name: this.result.name });
    return say(this.#hasWritten ? "farewell.unfinished" : "farewell.untouched");
  }

  override download(name: string): Promise<string> {
    const { manifest } = this.#attempt?.document ?? draftManifest(this.#situation()).document;
    return formatAs(name.endsWith(".xml") ? "xml" : "yaml", manifest);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all(
      [this.#probes, this.#questions.keymap, this.#attempt].map(async (part) => part?.[Symbol.asyncDispose]()),
    );
    if (this.#ending === "reboot" || this.#ending === "poweroff")
      await this.#questions.machine.shutDown(this.#ending, this.#options);
  }

  protected compose(): Omit<View, "revision"> {
    const { code, say, words } = this.#questions.language;
    const aside = this.#asides.at(-1);
    const attempt = aside ? undefined : this.#attempt;
    const page = aside ?? attempt?.page ?? this.#questions.page;
    const remarks = this.#remark ? [this.#remark] : [];
    return {
      language: code,
      name: say("name"),
      words,
      page,
      visit: this.#visits,
      title: say(`${page}.title`),
      steps: this.#steps(),
      blocks: attempt?.blocks() ?? [...remarks, ...this.#questions.withoutEarlyErrors(this.#blocks())],
      actions: this.#ending ? [] : (attempt?.actions() ?? this.#actions()),
      downloads: page === "save" ? SYNTAXES.map((syntax) => `install.${syntax}`) : undefined,
      isOver: this.#ending !== undefined,
    };
  }

  protected take(field: Field, value: Value): void {
    this.#questions.answer(field, value);
    this.#isLeaving = false;
    if (field.id === "keyboard" || field.id === "variant") this.#useKeymap();
    if (this.#questions.page === "software") this.#measure();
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
    else if (verb === "add") this.#questions.form.addPartition();
    else if (verb === "remove") this.#questions.form.removePartition();
    else if (verb === "retry" && attempt?.hasMetOtherDisks) this.#review();
    else if (verb === "retry") attempt?.run();
    else if (verb === "stop") attempt?.stop();
    else if (verb === "log" && attempt) attempt.showsLog = !attempt.showsLog;
    else if (verb === "revise") this.#revise();
    else if (verb === "quit" && this.#asksBeforeQuit()) this.#showAsides(["quit"]);
    else if (verb === "close" || verb === "quit" || verb === "reboot" || verb === "poweroff") this.#ending = verb;
  }

  #situation(): Situation {
    return {
      ...this.#questions.situation(),
      installsZones: this.#options.zones !== undefined,
      hardware: this.#probes.hardware.outcome,
      sizes: this.#probes.sizes.outcome,
    };
  }

  #blocks(): Block[] {
    const aside = this.#asides.at(-1);
    if (aside !== "quit") return (aside === "save" ? savePage : PAGES[this.#questions.page])(this.#situation());
    const { say } = this.#questions.language;
    return [
      this.#hasWritten ? note("warning", say("farewell.unfinished")) : note("plain", say("farewell.untouched")),
      ...(this.#questions.form.isUnsaved ? [note("warning", say("quit.unsaved"))] : []),
    ];
  }

  /** There is no question if nothing would be lost or left behind. */
  #asksBeforeQuit(): boolean {
    return (
      this.#asides.length === 0 &&
      (this.#questions.form.isUnsaved || this.#hasWritten || this.#questions.page !== "language")
    );
  }

  /** The steps that these answers lead through. */
  #route(): StepName[] {
    return STEPS.filter((step) => step !== "disks" || !chosenExistingPool(this.#situation()));
  }

  #neighbour(direction: 1 | -1): PageName {
    return this.#questions.page === "confirm" ? "summary" : (this.#questions.neighbour(direction) ?? "confirm");
  }

  #steps(): Step[] {
    const here = this.#attempt ? "progress" : this.#questions.page === "confirm" ? "summary" : this.#questions.page;
    return this.#questions.steps([...this.#route(), "progress"], here, !this.#attempt && !this.#ending);
  }

  #actions(): Action[] {
    const { language, page } = this.#questions;
    const back = button(language, "back", "back");
    const quit = button(language, "quit");
    const saveAs = button(language, "saveAs");
    const aside = this.#asides.at(-1);
    if (aside === "save") return [back, button(language, "save", "primary")];
    if (aside === "quit") return [back, saveAs, { ...quit, role: "danger" }];
    if (page === "confirm") return [back, button(language, "install", "danger")];
    const next = { ...button(language, this.#isLeaving ? "waiting" : "next", "primary"), id: "next" };
    if (page === "summary") return [back, quit, saveAs, next];
    return [page === "language" ? quit : back, next];
  }

  #advance(): void {
    const blocks = this.#blocks();
    const isValid = this.#questions.validate(blocks);
    const isBusy = hasNote(blocks, "busy");
    // While the disks are being looked for, the user stays: they must see the disks before they choose.
    this.#isLeaving = isValid && isBusy && this.#probes.hardware.outcome.state === "done";
    if (!isValid || isBusy) return;
    if (this.#questions.page === "confirm") this.#install();
    else this.#goTo(this.#neighbour(1));
  }

  #goTo(page: PageName): void {
    this.#questions.goTo(page);
    this.#showAsides([]);
    if (page === "keyboard") this.#useKeymap();
    else if (page !== "language" && !this.#attempt) this.#measure();
  }

  #showAsides(asides: ("save" | "quit")[]): void {
    this.#asides = asides;
    this.#visits++;
    this.#isLeaving = false;
    this.#questions.showsAllErrors = false;
    this.#questions.form.answers.agreed = false;
    this.#remark = undefined;
  }

  #onFinding(): void {
    const hardware = this.#probes.hardware.value;
    if (hardware && hardware !== this.#seenHardware) {
      const usable = hardware.disks.filter((disk) => !objectionToDisk(this.#situation(), disk));
      this.#questions.form.takeDisks(
        hardware,
        usable.map(({ path }) => path),
      );
      this.#seenHardware = hardware;
    }
    if (this.#isLeaving) this.#advance();
    this.touch();
  }

  #measure(options?: { readonly again: boolean }): void {
    this.#probes.measure(draftManifest(this.#situation()).document, options);
  }

  #useKeymap(): void {
    const keymap = keymapOf(this.#questions.form.answers);
    this.#questions.keymap.start((signal) =>
      this.#questions.machine.useKeymap(keymap, { log: this.#options.log, signal }),
    );
  }

  #install(): void {
    this.#hasWritten = true;
    this.#attempt = new Attempt(this.#situation(), this.#options, () => this.touch());
    this.#attempt.run(() => this.#probes[Symbol.asyncDispose]());
  }

  /** The attempt may have changed the disks. */
  #revise(page: PageName = "mode"): void {
    this.#attempt = undefined;
    this.start();
    this.#goTo(page);
  }

  /** What was agreed to no longer holds, so the user sees the disks as they are now, and must agree again. */
  #review(): void {
    this.#revise(chosenExistingPool(this.#situation()) ? "mode" : "disks");
    this.#remark = note("warning", this.#questions.language.say("disks.changed"));
  }

  async #save(): Promise<void> {
    const { file, syntax } = this.#questions.form.answers;
    this.#questions.showsAllErrors = true;
    this.#remark = undefined;
    if (file === "") return;
    this.#remark = await saveAnswers(file, this.download(`install.${syntax}`), this.#questions.language);
    if (this.#remark.tone === "good") this.#questions.form.isUnsaved = false;
    this.touch();
  }
}
