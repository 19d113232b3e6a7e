import { passwordHashesOf, usersOf } from "../../base/accounts.js";
import { throwProblems } from "../../base/errors.js";
import { type Logger, MASK } from "../../base/log.js";
import type { ConfigureContext } from "../../configure/context.js";
import { QUESTIONS_FILE, type Questions, type Subject, subjectsOf } from "../../configure/questions.js";
import { Dialogue } from "../../dialogue/dialogue.js";
import { Language, type LanguageCode } from "../../dialogue/language.js";
import { explain, Task } from "../../dialogue/task.js";
import { type Action, type Block, type Field, isField, type Step, type Value, type View } from "../../dialogue/view.js";
import type { ManifestDocument } from "../../manifest/document.js";
import { formatYaml } from "../../manifest/format.js";
import { inspectSource } from "../../manifest/load.js";
import { readYaml } from "../../manifest/yaml.js";
import { Form } from "../form.js";
import { Machine } from "../machine.js";
import { draftManifest } from "../manifest.js";
import { de } from "../messages/de.js";
import { en, type Message } from "../messages/en.js";
import { ja } from "../messages/ja.js";
import { PAGES } from "../pages/index.js";
import { note } from "../pages/parts.js";
import type { Situation } from "../situation.js";
import { applyAnswers, useKeymap } from "./apply.js";
import { MESSAGES, type SysconfigMessage } from "./messages.js";

type System = ConfigureContext["system"];
type Page = "keyboard" | "network" | "time" | "user";

const PAGE_OF: Readonly<Record<Subject, Page>> = {
  keyboard: "keyboard",
  identity: "network",
  network: "network",
  location: "time",
  users: "user",
};

/** A field is left out where the system lacks this file, and so could not act on it. */
const NEEDS: Readonly<Record<string, string>> = { locale: "/usr/share/i18n/SUPPORTED", sudo: "/usr/bin/sudo" };

/** The installer's questions about the system, asked by that system at its first boot. */
export class Sysconfig extends Dialogue implements AsyncDisposable {
  readonly #system: System;
  readonly #log: Logger | undefined;
  readonly #subjects: readonly Subject[];
  readonly #route: readonly Page[];
  readonly #given: ManifestDocument;
  readonly #machine = new Machine();
  readonly #language: Language<Message>;
  readonly #own: Language<SysconfigMessage>;
  readonly #form: Form;
  readonly #keymap = new Task<void>(() => this.touch());
  readonly #applying = new Task<void>(() => this.touch());
  /** Into the route; just past its end is the summary. */
  #position = 0;
  /** The user has tried to leave this page, so that all its errors show. */
  #isStrict = false;

  constructor(system: System, questions: Questions, { language, log }: { language: LanguageCode; log?: Logger }) {
    super();
    this.#system = system;
    this.#log = log;
    this.#given = documentOf(system, questions);
    this.#subjects = subjectsOf(this.#given.manifest.system.askAtFirstBoot).filter(
      (subject) => subject !== "keyboard" || system.exists("/bin/setupcon"),
    );
    this.#route = [...new Set(this.#subjects.map((subject) => PAGE_OF[subject]))];
    this.#language = new Language(language, { en, de, ja });
    this.#own = new Language(language, MESSAGES);
    this.#form = new Form(language, this.#language, this.#machine, this.#given);
    this.#form.answers.sudo = this.#isAsked("sudo");
  }

  get farewell(): string {
    return this.#own.say("done");
  }

  /** Ends the dialogue if another console has answered the questions. */
  lookAgain(): void {
    if (!this.#system.exists(QUESTIONS_FILE)) this.touch();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#keymap[Symbol.asyncDispose]();
    await this.#applying[Symbol.asyncDispose]();
  }

  protected compose(): Omit<View, "revision"> {
    const { code, say, words } = this.#language;
    const page = this.#route[this.#position];
    const hideError = (block: Block): Block =>
      isField(block) && !this.#isStrict && !this.#form.touched.has(block.id) ? { ...block, error: undefined } : block;
    const steps = [...this.#route, "summary" as const].map((step, index): Step => {
      const state = index === this.#position ? "current" : index < this.#position ? "done" : "ahead";
      return { label: say(`${step}.step`), state };
    });
    return {
      language: code,
      name: this.#own.say("name"),
      words,
      page: page ?? "summary",
      title: say(`${page ?? "summary"}.title`),
      steps,
      blocks: page ? this.#blocksOf(page).map(hideError) : this.#summary(),
      actions: this.#actions(),
      isOver: this.#applying.outcome.state !== "running" && !this.#system.exists(QUESTIONS_FILE),
    };
  }

  protected take(field: Field, value: Value): void {
    this.#form.set(field, value);
  }

  protected perform(action: string): void {
    const page = this.#route[this.#position];
    if (action === "apply") {
      this.#applying.start((signal) => applyAnswers(this.#subjects, this.#context(signal)));
      return;
    }
    const blocks = page && action === "next" ? this.#blocksOf(page) : [];
    this.#isStrict = blocks.some((block) => isField(block) && block.error !== undefined);
    if (this.#isStrict) return;
    this.#position += action === "next" ? 1 : -1;
    // A password must be typed on the keys that will be used to log in.
    if (page === "keyboard") this.#keymap.start((signal) => useKeymap(this.#context(signal)));
  }

  #actions(): Action[] {
    if (this.#applying.outcome.state === "running") return [];
    const { say } = this.#language;
    const back: Action = { id: "back", label: say("action.back"), role: "back" };
    const forward: Action =
      this.#position < this.#route.length
        ? { id: "next", label: say("action.next"), role: "primary" }
        : { id: "apply", label: this.#own.say("apply"), role: "primary" };
    return this.#position > 0 ? [back, forward] : [forward];
  }

  #blocksOf(page: Page): Block[] {
    const isTaken = usersOf(this.#system).some(({ name }) => name === this.#form.answers.userName);
    return PAGES[page](this.#situation()).flatMap((block): Block[] => {
      if (!isField(block)) return [block];
      if (block.id === "userName" && isTaken) return [{ ...block, error: this.#language.say("error.taken") }];
      return this.#isAsked(block.id, page) ? [block] : [];
    });
  }

  #isAsked(id: string, page?: Page): boolean {
    if (page === "network") return this.#subjects.includes(id === "hostname" ? "identity" : "network");
    return this.#system.exists(NEEDS[id] ?? "/");
  }

  #summary(): Block[] {
    const fields = this.#route.flatMap((page) => this.#blocksOf(page)).filter(isField);
    const rows = fields.flatMap((field) => {
      const value = field.id.endsWith("Again") ? "" : shownValue(field);
      return value === "" ? [] : [[field.label, value] as const];
    });
    const { outcome } = this.#applying;
    return [
      { kind: "facts", rows },
      ...(outcome.state === "running" ? [note("busy", this.#own.say("applying"))] : []),
      ...(outcome.state === "failed" ? [note("danger", `${this.#own.say("failed")}\n${explain(outcome.error)}`)] : []),
    ];
  }

  #situation(): Situation {
    const idle = { state: "idle" } as const;
    return {
      answers: this.#form.answers,
      language: this.#language,
      canShow: () => true,
      machine: this.#machine,
      given: this.#given,
      installsZones: false,
      hardware: idle,
      sizes: idle,
      keymap: this.#keymap.outcome,
    };
  }

  #context(signal: AbortSignal): ConfigureContext {
    const { document } = draftManifest(this.#situation());
    return { system: this.#system, document, operation: { log: this.#log, signal } };
  }
}

/** The manifest's users exist already, and root keeps its password unless it is given another. */
function documentOf(system: System, questions: Questions): ManifestDocument {
  const present = passwordHashesOf(system).get("root");
  const passwordHash = present?.startsWith("$") ? present : undefined;
  const text = formatYaml({
    name: "debian",
    software: [{ type: "live" }],
    system: { ...questions, root: { passwordHash } },
  });
  const { document, problems } = inspectSource(QUESTIONS_FILE, readYaml(QUESTIONS_FILE, { text, lossy: false }));
  throwProblems(problems);
  if (!document) throw new Error("a manifest without problems has a document");
  return document;
}

function shownValue(field: Field): string {
  if (field.kind === "secret") return field.isSet ? MASK : "";
  if (field.kind === "toggle") return field.value ? "[x]" : "[ ]";
  if (field.kind === "choice") return field.options.find(({ value }) => value === field.value)?.label ?? "";
  return [field.value].flat().join(", ");
}
