import { explain } from "../../../dialogue/task.js";
import type { Block } from "../../../dialogue/view.js";
import { SYNTAXES } from "../../../manifest/convert.js";
import { OLD_LOADER } from "../../summary.js";
import { itemsOf } from "../answers.js";
import { type Layout, nameContent, nameDisk, planLayout } from "../layout.js";
import { draftManifest, keymapOf, needsPassphrase, poolToUpgrade } from "../manifest.js";
import type { Page, Situation } from "../situation.js";
import { barsAndNotices, layoutBlocks } from "./disks.js";
import { awaitingDisks, choice, note, text, toggle } from "./parts.js";
import { measurement } from "./software.js";

export const summaryPage: Page = (situation) => {
  const mistakes = draftManifest(situation).problems.map((problem) => note("danger", explain(problem)));
  const describe = (layout: Layout): Block[] => [facts(situation, layout), ...barsAndNotices(situation, layout)];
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
  const { disks, lostDatasets } = planLayout(situation);
  const [losses, loaders]: [string[], Block[]] = [lostDatasets.map((name) => say("confirm.dataset", { name })), []];
  for (const disk of disks) {
    const name = nameDisk(situation, disk);
    const lost = disk.before.filter(({ fate }) => fate === "destroyed");
    const names = lost.map(({ number, content }) => nameContent(content) || say("disks.partition", { number }));
    const isOverwritten = disk.alsoDestroyed.some((what) => what !== OLD_LOADER);
    if (isOverwritten || lost.length > 0) {
      losses.push(
        say("confirm.loses", { disk: name, count: isOverwritten ? 0 : lost.length, names: names.join(", ") }),
      );
    }
    if (disk.alsoDestroyed.includes(OLD_LOADER) && lost.length < disk.before.length)
      loaders.push(note("warning", say("confirm.loader", { disk: name })));
  }
  if (losses.length === 0) return [note("good", say("confirm.nothingLost")), ...loaders];
  const error = !situation.answers.agreed && "error.agree";
  return [...losses.map((loss) => note("warning", loss)), ...loaders, toggle(situation, "agreed", { error })];
};

function facts(situation: Situation, { environment }: Layout): Block {
  const { answers, language, sizes } = situation;
  const { say, size } = language;
  const { hostname, addressing, address, userName, source, layout } = answers;
  const old = poolToUpgrade(situation);
  const pool = [answers.poolType === "zfs" ? "ZFS" : "btrfs", needsPassphrase(situation) && say("summary.encrypted")];
  const software = { given: say("given"), live: say("source.live"), trixie: "Debian 13", bookworm: "Debian 12" }[
    source
  ];
  const extras =
    source === "live" ? [] : [...answers.sets.map((set) => say(`sets.${set}`)), ...itemsOf(answers.packages)];
  const rows = [
    [
      "disks.step",
      old
        ? [say("summary.upgrade", { pool: old.name, environment })]
        : layout === "given"
          ? [say("given")]
          : [say(`layout.${layout}`), ...pool],
    ],
    ["software.step", [software, ...extras, sizes.state === "done" && size(sizes.value.installed)]],
    [
      "network.step",
      [
        hostname,
        addressing === "static" ? address : say(addressing === "given" ? "given" : `addressing.${addressing}`),
      ],
    ],
    [
      "user.step",
      [userName, userName !== "" && answers.sudo && "sudo", answers.rootPassword !== "" && say("summary.root")],
    ],
    ["time.step", [answers.timezone, answers.locale]],
    ["keyboard.step", [keymapOf(answers)]],
  ] as const;
  return { kind: "facts", rows: rows.map(([label, values]) => [say(label), values.filter(Boolean).join(", ") || "-"]) };
}
