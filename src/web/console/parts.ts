import type { Language } from "../../dialogue/language.js";
import { explain, type Outcome } from "../../dialogue/task.js";
import type { Action, PageBlock, Row, Tone } from "../../dialogue/view.js";
import type { Status } from "../../update/status.js";
import type { Message } from "./messages/en.js";

export type Words = Language<Message>;

type After<Prefix extends string, Key = Message> = Key extends `${Prefix}.${infer Rest}` ? Rest : never;

export function note(tone: Tone, text: string): PageBlock {
  return { kind: "note", tone, text };
}

export function table(
  { say }: Words,
  title: string,
  columns: readonly After<"column">[],
  rows: readonly Row[],
): PageBlock {
  return { kind: "table", title, columns: columns.map((column) => say(`column.${column}`)), rows };
}

export function action({ say }: Words, verb: After<"action">, role?: Action["role"]): Action {
  return { id: verb, label: say(`action.${verb}`), role };
}

/** `operand` tells the page which row is meant, and `name` tells the user. */
export function rowAction({ say }: Words, verb: After<"action">, operand: string, name: string = operand): Action {
  const label = say(`action.${verb}`);
  return {
    id: `${verb} ${operand}`,
    label,
    description: say("action.on", { action: label, name }),
    role: verb === "destroy" ? "danger" : undefined,
  };
}

/** Says that a list is cut, and offers more of it. */
export function moreBlocks(words: Words, shown: number, count: number): PageBlock[] {
  if (shown >= count) return [];
  return [note("plain", words.say("cut", { shown, count })), { kind: "actions", actions: [action(words, "more")] }];
}

/** What `describe` makes of a result, or else why there is none yet. */
export function blocksOf<T>(outcome: Outcome<T>, waiting: string, describe: (value: T) => PageBlock[]): PageBlock[] {
  if (outcome.state === "done") return describe(outcome.value);
  if (outcome.state === "failed") return [note("danger", explain(outcome.error))];
  return outcome.state === "running" ? [note("busy", waiting)] : [];
}

/** What is under way, and what has failed. */
export function statusNotes(
  words: Words,
  { trial, kept, failedUpdate, conflicts, warnings, mirror }: Status,
): PageBlock[] {
  const { say } = words;
  const withLog = (text: string, file: string | null): string =>
    file === null ? text : `${text}\n${say("failed.log", { file })}`;
  const notes: PageBlock[] = [];
  if (trial) {
    const text = say(`trial.${trial.state}`, { name: trial.name, reason: trial.reason ?? "" });
    notes.push(note(trial.state === "failed" ? "danger" : "good", withLog(text, trial.bootLog)));
    if (trial.needsConfirmation && trial.state !== "failed") notes.push(note("warning", say("trial.confirm")));
  }
  if (failedUpdate) {
    const { time, reason, log } = failedUpdate;
    notes.push(note("danger", withLog(say("failed.update", { time: words.time(new Date(time)), reason }), log)));
  }
  if (mirror && mirror.state !== "healthy")
    notes.push(note("danger", say(mirror.state === "degraded" ? "mirror.degraded" : "mirror.repair")));
  const others = [
    ...kept.map(({ kind, name }) => say(`kept.${kind}`, { name })),
    ...conflicts.map((conflict) => say("failed.conflict", { ...conflict })),
    ...warnings,
  ];
  return [...notes, ...others.map((text) => note("warning", text))];
}
