// What does not stop an install, but what the user must know: before it on the summary, and after it on the last page.
import type { LogHandler, LogRecord, Phrase as AnyPhrase } from "../base/log.js";
import type { Language } from "../dialogue/language.js";
import { isPhrase, PhrasedProblem, render } from "../dialogue/phrase.js";
import type { Note } from "../dialogue/view.js";
import { omissions } from "../install/read-manifest.js";
import { OLD_LOADER } from "../install/summary.js";
import { asSentence, sentenceOf } from "./failures.js";
import { type Layout, nameDisk } from "./layout.js";
import { draftManifest } from "./manifest.js";
import type { Message } from "./messages/en.js";
import { networkWarnings } from "./pages/network.js";
import { note } from "./pages/parts.js";
import { softwareWarnings } from "./pages/software.js";
import { type Situation, sizesOf, type Warning } from "./situation.js";

/** Collects the warnings of the loggers whose names it `accepts`. */
export class WarningLog implements LogHandler {
  readonly level = "warning";
  warnings: (Warning & Pick<LogRecord, "logger">)[] = [];

  constructor(private readonly accepts: (logger: string) => boolean = () => true) {}

  log({ level, logger, message }: LogRecord, phrase?: AnyPhrase): void {
    if (level !== "warning" || !this.accepts(logger)) return;
    this.warnings.push({ logger, message, phrase: phrase && isPhrase(phrase) ? phrase : undefined });
  }
}

/** All that is known before the install, and then those of `logged` that say something new. */
export function warningNotes(situation: Situation, layout: Layout, logged: readonly Warning[] = []): Note[] {
  const { document, notices } = draftManifest(situation);
  const ofManifest = [...notices, ...omissions(document, { restartsAfterwards: true, zones: situation.installsZones })];
  const foreseen: Warning[] = [
    ...layout.notices.map((phrase) => ({ message: render(phrase), phrase })),
    ...(sizesOf(situation)?.warnings ?? []),
    ...ofManifest.map((notice) => ({
      message: notice.message,
      phrase: notice instanceof PhrasedProblem ? notice.phrase : undefined,
    })),
  ];
  // The log puts a manifest's file and line first.
  const later = logged.filter(({ message }) => !foreseen.some((known) => message.endsWith(known.message)));
  const texts = [
    ...[...foreseen, ...later].map((warning) => describeWarning(situation.language, warning)),
    ...loaderWarnings(situation, layout),
    ...networkWarnings(situation),
    ...softwareWarnings(situation),
  ];
  return [...new Set(texts)].map((text) => note("warning", text));
}

/** Of the disks on which another system stays, and loses its loader for BIOS. */
export function loaderWarnings(situation: Situation, { disks }: Layout): string[] {
  return disks
    .filter(
      ({ alsoDestroyed, before }) => alsoDestroyed.includes(OLD_LOADER) && before.some(({ fate }) => fate === "kept"),
    )
    .map((disk) => situation.language.say("confirm.loader", { disk: nameDisk(situation, disk) }));
}

function describeWarning(language: Language<Message>, { message, phrase }: Warning): string {
  if (phrase) return sentenceOf(language, phrase);
  return language.say("warning.original", { words: asSentence(message) });
}
