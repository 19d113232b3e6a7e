import type { PageBlock } from "../../../dialogue/view.js";
import type { Status } from "../../../update/status.js";
import { note, type Words } from "../parts.js";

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
