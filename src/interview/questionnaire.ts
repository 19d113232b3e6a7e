import { Language, type LanguageCode } from "../dialogue/language.js";
import { Task } from "../dialogue/task.js";
import { type Block, type Field, isField, type Note, type Step, type Value } from "../dialogue/view.js";
import { ManifestDocument } from "../manifest/document.js";
import { Form } from "./form.js";
import { Machine } from "./machine.js";
import { de } from "./messages/de.js";
import { en, type Message } from "./messages/en.js";
import { ja } from "./messages/ja.js";
import { disksPage } from "./pages/disks.js";
import { modePage } from "./pages/mode.js";
import { networkPage } from "./pages/network.js";
import { keyboardPage, languagePage, timePage } from "./pages/regional.js";
import { softwarePage } from "./pages/software.js";
import { confirmPage, summaryPage } from "./pages/summary.js";
import { userPage } from "./pages/user.js";
import type { Situation } from "./situation.js";

export const PAGES = {
  language: languagePage,
  keyboard: keyboardPage,
  mode: modePage,
  disks: disksPage,
  network: networkPage,
  time: timePage,
  user: userPage,
  software: softwarePage,
  summary: summaryPage,
  confirm: confirmPage,
} as const;

export type PageName = keyof typeof PAGES;

/** A page that has a place in the list of steps. */
export type StepName = Exclude<PageName, "confirm">;

interface QuestionnaireOptions {
  readonly language: LanguageCode;
  /** Whether the front end can show a language. By default it can show all. */
  readonly canShow?: (language: LanguageCode) => boolean;
  /** Fills in the answers. */
  readonly given: ManifestDocument | undefined;
  readonly firstPage: PageName;
  /** The pages that the answers so far lead through. */
  readonly route: () => readonly StepName[];
  readonly onChange: () => void;
}

/** Pages of questions, the answers to them, and the user's place among them. The installer and sysconfig each have one. */
export class Questionnaire {
  readonly machine = new Machine();
  readonly form: Form;
  /** Switches the keyboard of the machine that asks. */
  readonly keymap: Task<void>;
  /** The one that is shown, which is English if the chosen one cannot be. */
  language: Language<Message>;
  page: PageName;
  /** The user has tried to leave this page, so all its errors show. */
  showsAllErrors = false;

  constructor(private readonly options: QuestionnaireOptions) {
    this.language = this.#shownLanguage(options.language);
    this.form = new Form(options.language, this.language, this.machine, options.given);
    this.keymap = new Task(options.onChange);
    this.page = options.firstPage;
  }

  /** Nothing is known of the disks or the software, unless the caller adds it. */
  situation(): Situation {
    return {
      answers: this.form.answers,
      language: this.language,
      canShow: (language) => this.options.canShow?.(language) ?? true,
      machine: this.machine,
      given: this.options.given,
      installsZones: false,
      hardware: { state: "idle" },
      sizes: { state: "idle" },
      keymap: this.keymap.outcome,
    };
  }

  answer(field: Field, value: Value): void {
    this.form.set(field, value);
    if (field.id !== "language") return;
    const shown = this.#shownLanguage(this.form.answers.language);
    this.form.respellSizes(this.language, shown);
    this.language = shown;
  }

  /** The page before or after this one on the route, if there is one. */
  neighbour(direction: 1 | -1): StepName | undefined {
    const route = this.options.route();
    return route[route.findIndex((step) => step === this.page) + direction];
  }

  /** Whether the page's blocks let the user go on. If they do not, all their errors show from now on. */
  validate(blocks: readonly Block[]): boolean {
    this.showsAllErrors =
      hasNote(blocks, "danger") || blocks.some((block) => isField(block) && block.error !== undefined);
    return !this.showsAllErrors;
  }

  goTo(page: PageName): void {
    this.page = page;
    this.showsAllErrors = false;
  }

  /** A field that is merely still empty is no mistake yet. */
  withoutEarlyErrors(blocks: readonly Block[]): Block[] {
    const isEarly = (field: Field): boolean =>
      !this.showsAllErrors && isEmpty(field) && !this.form.touched.has(field.id);
    return blocks.map((block) => (isField(block) && isEarly(block) ? { ...block, error: undefined } : block));
  }

  /** The list of steps. With `canGoBack`, each that is done has the action `go:NAME`. */
  steps(names: readonly (StepName | "progress")[], current: string, canGoBack: boolean = false): Step[] {
    const here = names.findIndex((name) => name === current);
    return names.map((name, index) => {
      const state = index === here ? "current" : index < here ? "done" : "ahead";
      const action = canGoBack && state === "done" ? `go:${name}` : undefined;
      return { label: this.language.say(`${name}.step`), state, action };
    });
  }

  #shownLanguage(language: LanguageCode): Language<Message> {
    return new Language((this.options.canShow?.(language) ?? true) ? language : "en", { en, de, ja });
  }
}

export function hasNote(blocks: readonly Block[], tone: Note["tone"]): boolean {
  return blocks.some((block) => block.kind === "note" && block.tone === tone);
}

function isEmpty(field: Field): boolean {
  if (field.kind === "secret") return !field.isSet;
  return field.kind === "toggle" ? !field.value : field.value.length === 0;
}
