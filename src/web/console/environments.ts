// The pages about boot environments.
import type { BootEnvironment } from "../../be/describe.js";
import type { Difference } from "../../be/diff.js";
import type { Action, PageBlock, Row } from "../../dialogue/view.js";
import type { Status } from "../../update/status.js";
import { note, rowAction, table, type Words } from "./parts.js";
import { familyTree, type SystemReading } from "./readings.js";

const MOST_FILES = 300;

export function environmentBlocks(words: Words, { environments, status }: SystemReading, isBusy: boolean): PageBlock[] {
  const { say, size } = words;
  const rows = familyTree(environments).map((environment): Row => {
    const { name, depth, description, space, created, kernel } = environment;
    return {
      cells: [name, size(space), words.time(created)],
      depth,
      detail: [description, kernel].filter(Boolean).join(" · "),
      badges: badgesOf(words, environment, status),
      actions: isBusy ? [] : actionsOn(words, environment, environments.length > 1),
    };
  });
  const { name, free, size: whole } = status.pool;
  return [
    ...statusNotes(words, status),
    table(words, say("environments.count", { count: rows.length }), ["name", "space", "created", "actions"], rows),
    note("plain", say("environments.pool", { name, free: size(free), size: size(whole) })),
  ];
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
  if (mirror?.state === "degraded" || mirror?.state === "needs repair")
    notes.push(note("danger", say("failed.mirror")));
  const others = [
    ...kept.map(({ kind, name }) => say(`kept.${kind}`, { name })),
    ...conflicts.map((conflict) => say("failed.conflict", { ...conflict })),
    ...warnings,
  ];
  return [...notes, ...others.map((text) => note("warning", text))];
}

export function differenceBlocks(words: Words, { packages, files }: Difference): PageBlock[] {
  const { say } = words;
  const packageRows = packages.map(({ name, from, to }) => ({ cells: [name, from ?? "-", to ?? "-"] }));
  const fileRows = files.slice(0, MOST_FILES).map(({ path, change }) => ({ cells: [path, say(`change.${change}`)] }));
  return [
    packages.length + files.length === 0 && note("good", say("compare.same")),
    packages.length > 0 &&
      table(words, say("compare.packages", { count: packages.length }), ["name", "before", "after"], packageRows),
    files.length > 0 && table(words, say("compare.files", { count: files.length }), ["path", "change"], fileRows),
    files.length > MOST_FILES && note("plain", say("compare.more", { count: files.length - MOST_FILES })),
  ].filter((block) => block !== false);
}

function badgesOf({ say }: Words, environment: BootEnvironment, { trial }: Status): Row["badges"] {
  const flags = [
    ["running", "good", environment.running],
    ["default", "good", environment.default],
    ["once", "warning", environment.once],
    ["failed", "danger", trial?.state === "failed" && trial.name === environment.name],
    ["unbootable", "plain", !environment.bootable],
    ["mounted", "plain", !environment.running && environment.mountpoint !== null],
  ] as const;
  return flags.filter(([, , holds]) => holds).map(([flag, tone]) => ({ text: say(`flag.${flag}`), tone }));
}

function actionsOn(words: Words, environment: BootEnvironment, hasOthers: boolean): Action[] {
  const { name, running, once, default: isDefault } = environment;
  const offered = [
    ["activate", !isDefault],
    ["once", !isDefault && !once],
    ["compare", hasOthers],
    ["rename", !running],
    ["destroy", !running && hasOthers],
  ] as const;
  return offered.filter(([, holds]) => holds).map(([verb]) => rowAction(words, verb, name));
}
