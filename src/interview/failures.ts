// Failures in the user's language. What a tool said stays in the tool's own words.
import type { ErrorCode } from "../base/error-codes.js";
import { codeOf, describeError, GharialError, InputErrors, unwindErrors } from "../base/errors.js";
import { nonEmpty, split } from "../base/parse.js";
import { ToolError } from "../base/run.js";
import type { Language } from "../dialogue/language.js";
import { type Phrase, PhrasedError, PhrasedProblem, render } from "../dialogue/phrase.js";
import { explain, lastLines } from "../dialogue/task.js";
import { StepError } from "../engine/errors.js";
import { LayoutProblem } from "../target/plan.js";
import { en, type Message } from "./messages/en.js";

/** The translation of these says all that the English message does. Other messages name things, and are shown too. */
const FULLY_TRANSLATED: readonly ErrorCode[] = ["mirror-unreachable", "bad-signature", "no-mirror"];
/** The install found other disks than those that were agreed to. */
const OF_CHANGED_DISKS: readonly ErrorCode[] = [
  "disks-changed",
  "disk-changed",
  "cannot-resume",
  "foreign-pool",
  "no-such-disk",
  "not-a-disk",
  "no-disk",
  "ambiguous-disk",
];

export function describeFailure(language: Language<Message>, thrown: unknown): string {
  return language.code === "en" ? explain(thrown) : translate(language, unwindErrors(thrown)[0]).join("\n");
}

/** Whether trying again would fail the same way until the disks have been looked at anew. */
export function isAboutChangedDisks(thrown: unknown): boolean {
  const [error] = unwindErrors(thrown);
  if (error instanceof InputErrors) return error.problems.some((problem) => problem instanceof LayoutProblem);
  if (error instanceof StepError) return isAboutChangedDisks(error.cause);
  return error instanceof GharialError && OF_CHANGED_DISKS.includes(error.code);
}

/** A phrase as it stands alone on a page. */
export function sentenceOf({ code }: Language<Message>, phrase: Phrase): string {
  return asSentence(render(phrase, code), code === "ja" ? "。" : ".");
}

export function asSentence(text: string, fullStop: string = "."): string {
  return text.charAt(0).toUpperCase() + text.slice(1) + (/[.。?]$/.test(text) ? "" : fullStop);
}

function translate(language: Language<Message>, error: unknown): string[] {
  const { say, code } = language;
  const causeOf = ({ cause }: Error): string[] => {
    if (cause === undefined) return [];
    if (cause instanceof GharialError) return translate(language, cause);
    const lines = describeError(cause).trim().split("\n");
    return [say("failure.cause", { words: lastLines(lines).join("\n") })];
  };
  if (error instanceof InputErrors) return error.problems.flatMap((problem) => translate(language, problem));
  if (error instanceof PhrasedError || error instanceof PhrasedProblem) {
    const hint = error.hintPhrase ? [render(error.hintPhrase, code)] : [];
    return [sentenceOf(language, error.phrase), ...causeOf(error), ...hint];
  }
  if (error instanceof ToolError) {
    return [say("failure.tool", { tool: error.command, status: error.status }), ...causeOf(error)];
  }
  if (error instanceof StepError) {
    const [name] = nonEmpty(error.steps, "failed steps");
    const step = messageFor(`progress.${split(name, "-")[0]}`);
    const log = error.hint?.match(/\/.*/)?.map((file) => say("failure.log", { file })) ?? [];
    return [say("failure.step", { step: step ? say(step) : name }), ...translate(language, error.cause), ...log];
  }
  const kind = codeOf(error) ?? "other";
  const summary = say(messageFor(`code.${kind}`) ?? "code.other");
  if (error instanceof GharialError && FULLY_TRANSLATED.includes(error.code)) return [summary, ...causeOf(error)];
  if (!(error instanceof GharialError) || !(error.cause instanceof GharialError))
    return [summary, say("failure.original", { words: explain(error) })];
  return [summary, say("failure.original", { words: error.message }), ...causeOf(error)];
}

function messageFor(key: string): Message | undefined {
  return key in en ? (key as Message) : undefined;
}
