import type { BootEnvironment } from "../../../be/describe.js";
import type { Action, PageBlock, Row } from "../../../dialogue/view.js";
import type { Status } from "../../../update/status.js";
import { action, blocksOf, note, rowAction, statusNotes, table, type Words } from "../parts.js";
import type { SystemReading } from "../pool.js";
import { makeChange, subjectIn } from "./changes.js";
import type { Content, Context, Page } from "./page.js";
import { isQuestion, QuestionPage } from "./question.js";

export class EnvironmentsPage implements Page {
  readonly tab = "environments";
  readonly address = "environments";

  constructor(private readonly context: Context) {}

  refresh(): void {
    void this.context.system.read();
  }

  compose(): Content {
    const { words, system } = this.context;
    const describe = (reading: SystemReading): PageBlock[] => environmentBlocks(words, reading, system.isBusy);
    return {
      title: words.say("environments.title"),
      blocks: blocksOf(system.reading.outcome, words.say("loading"), describe),
      actions: [action(words, "refresh")],
    };
  }

  perform(verb: string, uuid: string): void {
    const { context } = this;
    const subject = subjectIn(context.system.reading.value, uuid);
    if (!subject) return;
    const losesNothing = (verb === "activate" || verb === "once") && !subject.waitingUpdate;
    if (verb === "cancel" || losesNothing) void makeChange(context, { verb, subject });
    else if (isQuestion(verb)) context.show(new QuestionPage(context, verb, uuid, subject));
    else context.go(`compare/${uuid}`);
  }
}

function environmentBlocks(words: Words, { environments, status }: SystemReading, isBusy: boolean): PageBlock[] {
  const { say, size } = words;
  const rows = familyTree(environments).map((environment): Row => {
    const { uuid, name, depth, parent, description, space, spaceIncomplete, created, kernel } = environment;
    const descent = parent === null ? undefined : say("environments.parent", { name: parent });
    return {
      id: uuid,
      cells: [
        name,
        spaceIncomplete ? say("environments.counting", { size: size(space) }) : size(space),
        words.time(created),
      ],
      depth,
      detail: [description, kernel, descent].filter(Boolean).join(" · "),
      badges: badgesOf(words, environment, status),
      actions: actionsOn(words, environment, environments.length > 1, isBusy),
    };
  });
  const { name, free, size: whole } = status.pool;
  const disks = status.mirror?.members.flatMap(({ disk }) => disk ?? []) ?? [];
  const footnotes = [
    say("environments.pool", { name, free: size(free), size: size(whole) }),
    ...(status.mirror?.state === "healthy" ? [say("mirror.healthy", { disks: words.list(disks) })] : []),
  ];
  return [
    ...statusNotes(words, status),
    table(words, say("environments.count", { count: rows.length }), ["name", "space", "created", "actions"], rows),
    note("plain", footnotes.join(" ")),
  ];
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

function actionsOn(words: Words, environment: BootEnvironment, hasOthers: boolean, isBusy: boolean): Action[] {
  const { uuid, name, running, once, default: isDefault } = environment;
  const offered = [
    ["activate", !isDefault],
    ["once", !isDefault && !once],
    ["cancel", once],
    ["compare", hasOthers],
    ["rename", !running],
    ["destroy", !running && hasOthers],
  ] as const;
  return offered
    .filter(([, holds]) => holds)
    .map(([verb]) => ({ ...rowAction(words, verb, uuid, name), disabled: isBusy }));
}

type Relative = Pick<BootEnvironment, "name" | "parent">;

/** Each comes straight after its parent, or after an elder sibling's descendants. None is left out. */
export function familyTree<T extends Relative>(all: readonly T[]): (T & { depth: number })[] {
  const placed = new Map<string, T & { depth: number }>();
  const place = (one: T, depth: number): void => {
    if (placed.has(one.name)) return;
    placed.set(one.name, { ...one, depth });
    for (const child of all.filter(({ parent }) => parent === one.name)) place(child, depth + 1);
  };
  const roots = all.filter(({ parent }) => parent === null);
  for (const one of [...roots, ...all]) place(one, 0);
  return [...placed.values()];
}
