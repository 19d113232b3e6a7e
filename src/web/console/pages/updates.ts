import type { Action, Notice, PageBlock } from "../../../dialogue/view.js";
import type { UpdateResult } from "../../../update/api.js";
import { action, blocksOf, note, rowAction, statusNotes, table, type Words } from "../parts.js";
import type { Updater } from "../updater.js";
import { describeFailure, makeChange, subjectIn } from "./changes.js";
import type { Content, Context, Page } from "./page.js";

export class UpdatesPage implements Page {
  readonly tab = "updates";
  readonly address = "updates";

  constructor(private readonly context: Context) {}

  refresh(): void {
    void this.context.system.read();
  }

  compose(): Content {
    const { words, system } = this.context;
    const { say } = words;
    const { reading, updater } = system;
    const waiting = reading.value?.waitingUpdate;
    const starters: Action[] = [
      ...(waiting ? [rowAction(words, "cancel", waiting.uuid, waiting.name)] : []),
      action(words, "check"),
      action(words, "update", "primary"),
    ];
    const { state } = updater.update.outcome;
    const { lines } = updater.journal;
    return {
      title: say("updates.title"),
      blocks: [
        ...blocksOf(reading.outcome, say("loading"), ({ status }) => statusNotes(words, status)),
        note("plain", say("updates.note")),
        ...forecastTables(words, updater.pending.value ?? {}),
        ...(state === "running" ? [progressBlock(words, updater)] : []),
        ...(state === "idle" || lines.length === 0 ? [] : [{ kind: "log", label: say("action.log"), lines } as const]),
      ],
      actions: [
        ...(state === "running" ? [action(words, "stop", "back")] : []),
        ...starters.map((one) => ({ ...one, disabled: system.isBusy })),
      ],
      notice: updateNotice(words, updater) ?? forecastNotice(words, updater),
    };
  }

  perform(verb: string, uuid: string): void {
    const { reading, updater } = this.context.system;
    const subject = subjectIn(reading.value, uuid);
    if (verb === "check") updater.check();
    else if (verb === "update") updater.start();
    else if (verb === "stop") updater.stop();
    else if (verb === "cancel" && subject) void makeChange(this.context, { verb, subject });
  }
}

/** How the last update ended. */
export function updateNotice(words: Words, { update: { outcome }, run }: Updater): Notice | undefined {
  const { say } = words;
  const id = `update ${run}`;
  if (outcome.state === "failed")
    return { id, tone: "danger", text: `${say("updates.failed")} ${describeFailure(words, outcome.error)}` };
  if (outcome.state !== "done") return undefined;
  if (outcome.value === "stopped") return { id, tone: "warning", text: say("updates.stopped") };
  const { name } = outcome.value;
  if (name === null) return { id, tone: "plain", text: say("updates.unchanged") };
  return { id, tone: "good", text: say("updates.done", { name, count: countPackages(outcome.value) }) };
}

function countPackages({ packages, zones }: UpdateResult): number {
  return zones.reduce((sum, zone) => sum + zone.packages.length, packages.length);
}

function forecastNotice(words: Words, { pending: { outcome }, run }: Updater): Notice | undefined {
  const { say } = words;
  const id = `check ${run} ${outcome.state}`;
  if (outcome.state === "running") return { id, tone: "busy", text: say("updates.checking") };
  if (outcome.state === "failed")
    return { id, tone: "danger", text: `${say("updates.unknown")} ${describeFailure(words, outcome.error)}` };
  if (outcome.state !== "done") return undefined;
  const count = Object.values(outcome.value).flat().length;
  return { id, tone: "plain", text: say("updates.found", { count }) };
}

function forecastTables(words: Words, changes: Record<string, string[]>): PageBlock[] {
  return Object.entries(changes)
    .filter(([, lines]) => lines.length > 0)
    .map(([name, lines]) => {
      const title = words.say(name === "global" ? "updates.host" : "updates.zone", { name, count: lines.length });
      const rows = lines.map((line) => ({ cells: [line] }));
      return table(words, title, ["change"], rows);
    });
}

function progressBlock({ say }: Words, { progress: { stage, zone, percent } }: Updater): PageBlock {
  const label = zone === undefined ? say(`stage.${stage}`) : say("stage.zone", { name: zone });
  return { kind: "progress", label, percent, whenLost: say("updates.lost") };
}
