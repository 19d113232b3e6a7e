import { AccountTable, SHADOW, usersOf } from "../base/accounts.js";
import { throwProblems } from "../base/errors.js";
import { waitForLock } from "../base/lock.js";
import { type Logger, MASK } from "../base/log.js";
import type { ConfigureContext } from "../configure/context.js";
import { configureKeymap, configureLocale, configureTimeZone } from "../configure/locale.js";
import { hostnameOf, writeHostname } from "../configure/hostname.js";
import { configureNetwork, hasResolved, RESOLVED_FILE } from "../configure/network.js";
import { isEnabled, KEEP_OUT_FILE, NETWORK_MANAGER, NETWORKD } from "../configure/network-managers.js";
import { QUESTIONS_FILE, type Questions, questionFilesOf, type Subject, subjectsOf } from "../configure/questions.js";
import { configureUsers } from "../configure/users.js";
import { Dialogue } from "../dialogue/dialogue.js";
import type { LanguageCode } from "../dialogue/language.js";
import { explain, Task } from "../dialogue/task.js";
import { type Action, type Block, type Field, isField, type Value, type View } from "../dialogue/view.js";
import type { ManifestDocument } from "../manifest/document.js";
import { draftManifest, draftOf } from "./manifest.js";
import { button, note } from "./pages/parts.js";
import { PAGES, type PageName, Questionnaire, type StepName } from "./questionnaire.js";

type System = ConfigureContext["system"];

const PAGE_OF: Readonly<Record<Subject, StepName>> = {
  keyboard: "keyboard",
  identity: "network",
  network: "network",
  location: "time",
  users: "user",
};

/** A field is left out where the system lacks this file, and so could not act on it. */
const NEEDS: Readonly<Record<string, string>> = { locale: "/usr/share/i18n/SUPPORTED", sudo: "/usr/bin/sudo" };

const NETWORK_FOLDER = "/etc/systemd/network";

const APPLY: Readonly<Record<Subject, (context: ConfigureContext) => Promise<void>>> = {
  keyboard: useKeymap,
  async identity({ system, document, operation }): Promise<void> {
    writeHostname(system, hostnameOf(document.manifest));
    await system.run("hostname", ["--file", "/etc/hostname"], operation);
  },
  async network(context): Promise<void> {
    const { system, operation } = context;
    for (const path of system.filesIn(NETWORK_FOLDER, /^\d+-gharial-/)) system.remove(path);
    for (const path of [KEEP_OUT_FILE, RESOLVED_FILE]) system.remove(path);
    await configureNetwork(context);
    const units = [NETWORK_MANAGER, NETWORKD].filter((unit) => isEnabled(system, unit));
    if (hasResolved(system)) units.push("systemd-resolved.service");
    if (units.length > 0) await system.run("systemctl", ["--no-block", "restart", ...units], operation);
  },
  async location(context): Promise<void> {
    configureTimeZone(context);
    await configureLocale(context);
  },
  users: configureUsers,
};

/** The installer's questions about the system, asked by that system at its first boot. */
export class Sysconfig extends Dialogue implements AsyncDisposable {
  readonly #system: System;
  readonly #log: Logger | undefined;
  readonly #subjects: readonly Subject[];
  readonly #pages: readonly StepName[];
  readonly #questions: Questionnaire;
  readonly #applying = new Task<void>(() => this.touch());

  constructor(system: System, questions: Questions, { language, log }: { language: LanguageCode; log?: Logger }) {
    super();
    this.#system = system;
    this.#log = log;
    const given = documentOf(system, questions);
    this.#subjects = subjectsOf(given.manifest.system.askAtFirstBoot).filter(
      (subject) => subject !== "keyboard" || system.exists("/bin/setupcon"),
    );
    this.#pages = [...new Set(this.#subjects.map((subject) => PAGE_OF[subject]))];
    const route = [...this.#pages, "summary" as const];
    const [firstPage = "summary"] = this.#pages;
    this.#questions = new Questionnaire({
      language,
      given,
      firstPage,
      route: () => route,
      onChange: () => this.touch(),
    });
    this.#questions.form.answers.sudo = this.#isAsked("sudo");
  }

  get farewell(): string {
    return this.#questions.language.say("sysconfig.done");
  }

  /** Ends the dialogue if another console has answered the questions. */
  lookAgain(): void {
    if (!this.#system.exists(QUESTIONS_FILE)) this.touch();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#questions.keymap[Symbol.asyncDispose]();
    await this.#applying[Symbol.asyncDispose]();
  }

  protected compose(): Omit<View, "revision"> {
    const { code, say, words } = this.#questions.language;
    const { page } = this.#questions;
    return {
      language: code,
      name: say("sysconfig.name"),
      words,
      page,
      title: say(`${page}.title`),
      steps: this.#questions.steps([...this.#pages, "summary"], page),
      blocks: page === "summary" ? this.#summary() : this.#questions.withoutEarlyErrors(this.#blocksOf(page)),
      actions: this.#actions(),
      isOver: this.#applying.outcome.state !== "running" && !this.#system.exists(QUESTIONS_FILE),
    };
  }

  protected take(field: Field, value: Value): void {
    this.#questions.answer(field, value);
  }

  protected perform(action: string): void {
    const { page } = this.#questions;
    if (action === "apply") {
      this.#applying.start((signal) => applyAnswers(this.#subjects, this.#context(signal)));
      return;
    }
    if (action === "next" && !this.#questions.validate(this.#blocksOf(page))) return;
    this.#questions.goTo(this.#questions.neighbour(action === "next" ? 1 : -1) ?? page);
    // A password must be typed on the keys that will be used to log in.
    if (page === "keyboard") this.#questions.keymap.start((signal) => useKeymap(this.#context(signal)));
  }

  #actions(): Action[] {
    if (this.#applying.outcome.state === "running") return [];
    const { language, page } = this.#questions;
    const forward = button(language, page === "summary" ? "apply" : "next", "primary");
    return this.#questions.neighbour(-1) ? [button(language, "back", "back"), forward] : [forward];
  }

  #blocksOf(page: PageName): Block[] {
    const isTaken = usersOf(this.#system).some(({ name }) => name === this.#questions.form.answers.userName);
    return PAGES[page](this.#questions.situation()).flatMap((block): Block[] => {
      if (!isField(block)) return [block];
      if (block.id === "userName" && isTaken) return [{ ...block, error: this.#questions.language.say("error.taken") }];
      return this.#isAsked(block.id, page) ? [block] : [];
    });
  }

  #isAsked(id: string, page?: PageName): boolean {
    if (page === "network") return this.#subjects.includes(id === "hostname" ? "identity" : "network");
    return this.#system.exists(NEEDS[id] ?? "/");
  }

  #summary(): Block[] {
    const fields = this.#pages.flatMap((page) => this.#blocksOf(page)).filter(isField);
    const rows = fields.flatMap((field) => {
      const value = !field.id.endsWith("Again") && shownValue(field);
      return value ? [[field.label, value] as const] : [];
    });
    const { outcome } = this.#applying;
    const { say } = this.#questions.language;
    return [
      { kind: "facts", rows },
      ...(outcome.state === "running" ? [note("busy", say("sysconfig.applying"))] : []),
      ...(outcome.state === "failed" ? [note("danger", `${say("sysconfig.failed")}\n${explain(outcome.error)}`)] : []),
    ];
  }

  #context(signal: AbortSignal): ConfigureContext {
    const { document } = draftManifest(this.#questions.situation());
    return { system: this.#system, document, operation: { log: this.#log, signal } };
  }
}

/** The manifest's users exist already, and root keeps its password unless it is given another. */
function documentOf(system: System, questions: Questions): ManifestDocument {
  const present = new AccountTable(system.read("/etc/shadow")).get("root")?.[SHADOW.password];
  const passwordHash = present?.startsWith("$") ? present : undefined;
  const { document, problems } = draftOf(QUESTIONS_FILE, {
    name: "debian",
    software: [{ type: "live" }],
    system: { ...questions, root: { passwordHash } },
  });
  throwProblems(problems);
  return document;
}

function shownValue(field: Field): string | undefined {
  if (field.kind === "secret") return field.isSet ? MASK : undefined;
  if (field.kind === "toggle") return field.value ? "[x]" : "[ ]";
  if (field.kind === "choice") return field.options.find(({ value }) => value === field.value)?.label;
  return [field.value].flat().join(", ");
}

/**
 * Gives the running system the answers. The questions stay until all is on the disk. If another console has answered
 * them meanwhile, its answers hold.
 */
async function applyAnswers(subjects: readonly Subject[], context: ConfigureContext): Promise<void> {
  const { system, operation } = context;
  using _lock = await waitForLock(system.resolve("/etc/gharial"), { signal: operation.signal });
  if (!system.exists(QUESTIONS_FILE)) return;
  for (const subject of subjects) await APPLY[subject](context);
  await system.run("sync", [], operation);
  for (const path of questionFilesOf(system)) system.remove(path);
  await system.run("sync", [], operation);
}

async function useKeymap(context: ConfigureContext): Promise<void> {
  const { system, operation } = context;
  await configureKeymap(context);
  // A machine with only a serial port has no keyboard to set.
  await system.run("setupcon", ["--keyboard-only", "--force"], { ...operation, accept: "any" });
}
