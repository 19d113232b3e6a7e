// What the pages are made of.
import { redactUrls } from "../../base/log.js";
import { Language } from "../../dialogue/language.js";
import type {
  Action,
  Block,
  ChoiceField,
  Note,
  Option,
  SecretField,
  TextField,
  ToggleField,
} from "../../dialogue/view.js";
import { system } from "../../manifest/schema/system.js";
import type { Answers, Secret } from "../answers.js";
import { describeFailure } from "../failures.js";
import type { Message } from "../messages/en.js";
import type { Situation } from "../situation.js";

type Named<T> = { [Id in keyof Answers]: Answers[Id] extends T ? Id : never }[keyof Answers] & Message;

type ActionName<Key = Message> = Key extends `action.${infer Name}` ? Name : never;

interface Remarks {
  readonly hint?: Message | false;
  readonly error?: Message | false;
}

export function question(
  { language: { say } }: Situation,
  id: Message,
  { hint, error }: Remarks,
): Omit<TextField, "kind" | "value"> {
  return { id, label: say(id), hint: hint ? say(hint) : undefined, error: error ? say(error) : undefined };
}

export function text(situation: Situation, id: Named<string>, remarks: Remarks = {}): TextField {
  return { kind: "text", ...question(situation, id, remarks), value: redactUrls(situation.answers[id]) };
}

export function toggle(situation: Situation, id: Named<boolean>, remarks: Remarks = {}): ToggleField {
  return { kind: "toggle", ...question(situation, id, remarks), value: situation.answers[id] };
}

export function choice(
  situation: Situation,
  id: Named<string>,
  options: readonly Option[],
  remarks: Remarks = {},
): ChoiceField {
  const value = situation.answers[id];
  const isChosen = options.some((option) => option.value === value && !option.disabled);
  return {
    kind: "choice",
    ...question(situation, id, { ...remarks, error: isChosen ? remarks.error : "error.choose" }),
    value,
    options,
  };
}

export function secretTwice(situation: Situation, id: Secret, remarks: Remarks): SecretField[] {
  const first = situation.answers[id];
  const second = situation.answers[`${id}Again`];
  const clearLabel = situation.language.say("action.clear");
  const again = question(situation, `${id}Again`, { error: first !== second && "error.differs" });
  return [
    { kind: "secret", ...question(situation, id, remarks), isSet: first !== "", clearLabel },
    { kind: "secret", ...again, isSet: second !== "" },
  ];
}

export function note(tone: Note["tone"], words: string): Note {
  return { kind: "note", tone, text: words };
}

/** An action that is labelled by the message of its name. */
export function button({ say }: Language<Message>, id: ActionName, role?: Action["role"]): Action {
  return { id, label: say(`action.${id}`), role };
}

/** Whether the manifest's own schema takes these settings. */
export function isSound(settings: object): boolean {
  return system.safeParse(settings).success;
}

/** What stands in for a page until the disks are known. */
export function awaitingDisks(situation: Situation): Block[] | undefined {
  const { hardware, language } = situation;
  if (hardware.state === "done") return undefined;
  if (hardware.state !== "failed") return [note("busy", language.say("disks.looking"))];
  return [
    note("danger", `${language.say("disks.failed")}\n${describeFailure(language, hardware.error)}`),
    lookAgain(situation),
  ];
}

export function lookAgain({ language }: Situation): Block {
  return { kind: "actions", actions: [button(language, "discover")] };
}
