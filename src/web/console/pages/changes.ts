// Changes a boot environment, provided that it is still what the user saw.
import { hasCode, messageOf, unwindErrors } from "../../../base/errors.js";
import { required } from "../../../base/parse.js";
import type { BootEnvironment } from "../../../be/describe.js";
import type { BootEnvironments } from "../../../be/environments.js";
import { hintsOf } from "../../../dialogue/task.js";
import { summarizeFailure } from "../../../update/log.js";
import type { Words } from "../parts.js";
import type { SystemReading } from "../pool.js";
import type { Context, Page } from "./page.js";

export type Verb = "activate" | "once" | "cancel" | "rename" | "destroy";

/** A boot environment as a page showed it. */
export interface Subject extends Pick<BootEnvironment, "uuid" | "name" | "default" | "once"> {
  readonly waitingUpdate: Pick<BootEnvironment, "uuid" | "name"> | undefined;
}

export interface Change {
  readonly verb: Verb;
  readonly subject: Subject;
  readonly newName?: string;
}

/** The failures that the console words itself, since the commands' hints name flags. */
const COMMON_FAILURES = ["changed", "busy", "be-active", "be-mounted", "name-taken", "read-only", "no-space"] as const;
/** The messages of these say which name or path is meant. */
const WITH_DETAIL = ["changed", "be-mounted", "no-space"];

export function subjectIn(reading: SystemReading | undefined, uuid: string): Subject | undefined {
  const environment = reading?.environments.find((one) => one.uuid === uuid);
  if (!reading || !environment) return undefined;
  const waiting = reading.waitingUpdate;
  return {
    uuid,
    name: environment.name,
    default: environment.default,
    once: environment.once,
    waitingUpdate: waiting && { uuid: waiting.uuid, name: waiting.name },
  };
}

/** The outcome becomes the window's notice. `question` is left, unless it can be answered again. */
export async function makeChange(context: Context, change: Change, question?: Page): Promise<void> {
  const { words, system, tell } = context;
  const { verb, subject, newName } = change;
  const leave = (): void => {
    if (question && context.isShown(question)) context.go("environments");
  };
  tell("busy", words.say("working"));
  try {
    await system.change((environments) => apply(environments, change));
    leave();
    tell("good", words.say(`done.${verb}`, { name: newName ?? subject.name }));
  } catch (error) {
    if (hasCode(error, "changed")) leave();
    tell("danger", `${words.say(`undone.${verb}`, { name: subject.name })} ${describeFailure(words, error)}`);
  }
}

export function describeFailure({ say }: Words, thrown: unknown): string {
  const [error] = unwindErrors(thrown);
  const code = COMMON_FAILURES.find((one) => hasCode(error, one));
  if (code === undefined) return ["", summarizeFailure(error), ...hintsOf(error)].join("\n");
  return say(`reason.${code}`) + (WITH_DETAIL.includes(code) ? `\n(${messageOf(error)})` : "");
}

function apply(environments: BootEnvironments, { verb, subject, newName }: Change): Promise<void> {
  const { uuid, name, once } = subject;
  switch (verb) {
    case "activate":
    case "once": {
      const expected = { uuid, waitingUpdate: subject.waitingUpdate?.uuid ?? null };
      return environments.activate(name, { once: verb === "once", expected });
    }
    case "cancel":
      return environments.deactivateOnce(name, { expected: { uuid, once } });
    case "rename":
      return environments.rename(name, required(newName, "the new name"), { expected: { uuid } });
    case "destroy":
      return environments.destroy(name, { expected: { uuid, once, default: subject.default } });
  }
}
