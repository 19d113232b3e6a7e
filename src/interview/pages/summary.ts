import type { Block } from "../../dialogue/view.js";
import { SYNTAXES } from "../../manifest/convert.js";
import { OLD_LOADER } from "../../install/summary.js";
import { describeFailure } from "../failures.js";
import { barsOf, type Layout, leftoversOn, nameContent, nameDisk, planLayout } from "../layout.js";
import { draftManifest } from "../manifest.js";
import type { Page } from "../situation.js";
import { loaderWarnings, warningNotes } from "../warnings.js";
import { layoutBlocks } from "./disks.js";
import { facts } from "./facts.js";
import { awaitingDisks, choice, note, text, toggle } from "./parts.js";
import { measurement } from "./software.js";

export const summaryPage: Page = (situation) => {
  const mistakes = draftManifest(situation).problems.map((problem) =>
    note("danger", describeFailure(situation.language, problem)),
  );
  // The warnings come first, so that a small screen shows them without scrolling.
  const describe = (layout: Layout): Block[] => [
    ...warningNotes(situation, layout),
    facts(situation, layout),
    ...layout.disks.map((disk) => barsOf(situation, disk)),
  ];
  return [
    ...(awaitingDisks(situation) ?? layoutBlocks(situation, describe)),
    ...mistakes,
    ...(situation.sizes.state === "done" ? [] : measurement(situation)),
  ];
};

export const savePage: Page = (situation) => {
  const { answers, language, machine } = situation;
  return [
    note("plain", language.say("save.note")),
    choice(
      situation,
      "syntax",
      SYNTAXES.map((value) => ({ value, label: value.toUpperCase() })),
    ),
    text(situation, "file", { hint: machine.isLive && "file.hint", error: answers.file === "" && "error.needed" }),
  ];
};

export const confirmPage: Page = (situation) => {
  const { say } = situation.language;
  const layout = planLayout(situation);
  const losses = layout.lostDatasets.map((name) => say("confirm.dataset", { name }));
  for (const disk of layout.disks) {
    const name = nameDisk(situation, disk);
    const leftovers = leftoversOn(situation, disk.path);
    const lost = disk.before.filter(({ fate, number }) => fate === "destroyed" && !leftovers.includes(number));
    const names = lost.map(
      ({ number, content }) => nameContent(situation, content) || say("disks.partition", { number }),
    );
    const isOverwritten = disk.alsoDestroyed.some((what) => what !== OLD_LOADER);
    if (isOverwritten || lost.length > 0) {
      losses.push(
        say("confirm.loses", { disk: name, count: isOverwritten ? 0 : lost.length, names: names.join(", ") }),
      );
    }
    if (leftovers.length > 0) losses.push(say("confirm.leftovers", { disk: name, numbers: leftovers.join(", ") }));
  }
  const loaders = loaderWarnings(situation, layout).map((warning) => note("warning", warning));
  if (losses.length === 0) return [note("good", say("confirm.nothingLost")), ...loaders];
  const error = !situation.answers.agreed && "error.agree";
  return [...losses.map((loss) => note("warning", loss)), ...loaders, toggle(situation, "agreed", { error })];
};
