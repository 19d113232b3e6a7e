import { flawOf } from "../../../be/names.js";
import type { Action, PageBlock } from "../../../dialogue/view.js";
import { action, blocksOf, note } from "../parts.js";
import { makeChange, type Subject, subjectIn } from "./changes.js";
import type { Content, Context, Page } from "./page.js";

const QUESTIONS = ["activate", "once", "rename", "destroy"] as const;
type Question = (typeof QUESTIONS)[number];

export function isQuestion(verb: string): verb is Question {
  return QUESTIONS.some((one) => one === verb);
}

/** Asks before a change. Its subject stays as it was shown, whatever happens beside it, until the page is reloaded. */
export class QuestionPage implements Page {
  readonly tab = "environments";
  #subject: Subject | "gone" | undefined;
  #newName: string | undefined;

  constructor(
    private readonly context: Context,
    private readonly verb: Question,
    private readonly uuid: string,
    subject?: Subject,
  ) {
    this.#subject = subject;
  }

  get address(): string {
    return `${this.verb}/${encodeURIComponent(this.uuid)}`;
  }

  get key(): string {
    return `${this.address} ${JSON.stringify(this.#subject ?? null)}`;
  }

  refresh(): void {
    const { system, redraw } = this.context;
    void system.read().then(() => {
      const reading = system.reading.value;
      if (reading) this.#subject = subjectIn(reading, this.uuid) ?? "gone";
      redraw();
    });
  }

  compose(): Content {
    const { words, system } = this.context;
    const { say } = words;
    const back = action(words, "back", "back");
    const subject = this.#subject;
    if (typeof subject !== "object") {
      const loading = say("loading");
      const blocks = subject
        ? [note("warning", say("gone"))]
        : blocksOf(system.reading.outcome, loading, () => [note("busy", loading)]);
      return { title: say(`action.${this.verb}`), blocks, actions: [back] };
    }
    const confirm: Action = action(words, this.verb, this.verb === "rename" ? "primary" : "danger");
    return {
      title: say(`${this.verb}.title`, { name: subject.name }),
      blocks: this.#blocks(subject),
      actions: [back, { ...confirm, disabled: system.isBusy }],
    };
  }

  take(value: string): void {
    this.#newName = value.trim();
  }

  perform(): void {
    const { context, verb } = this;
    const subject = this.#subject;
    if (typeof subject !== "object") return;
    const newName = verb === "rename" ? (this.#newName ?? subject.name) : undefined;
    if (newName === subject.name) context.go(this.tab);
    else if (newName === undefined || this.#nameError(newName) === undefined)
      void makeChange(context, { verb, subject, newName }, this);
  }

  #blocks(subject: Subject): PageBlock[] {
    const { say } = this.context.words;
    const { verb } = this;
    if (verb === "rename") {
      const value = this.#newName ?? subject.name;
      return [{ kind: "text", id: "other", label: say("rename.field"), value, error: this.#nameError(value) }];
    }
    const { name, uuid, waitingUpdate } = subject;
    const isWaitingUpdate = waitingUpdate?.uuid === uuid;
    const warnings =
      verb === "destroy"
        ? [
            subject.once && say(isWaitingUpdate ? "destroy.waiting" : "destroy.once", { name }),
            subject.default && say("destroy.default", { name }),
            say("destroy.note"),
          ]
        : [waitingUpdate && say(isWaitingUpdate ? "waiting.skipped" : "waiting.dropped", { name: waitingUpdate.name })];
    return warnings.flatMap((text) => (text ? [note("warning", text)] : []));
  }

  #nameError(name: string): string | undefined {
    const { words, system } = this.context;
    const flaw = flawOf(name);
    if (flaw) return words.say(`name.${flaw.rule}`, { ...flaw });
    const isTaken = system.reading.value?.environments.some((one) => one.name === name && one.uuid !== this.uuid);
    return isTaken ? words.say("reason.name-taken") : undefined;
  }
}
