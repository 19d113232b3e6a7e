import { GharialError } from "../../base/errors.js";
import { required } from "../../base/parse.js";
import { GiB } from "../../base/size.js";
import { findUntypable } from "../../keys/keyboard.js";
import { isPassphrase } from "../../block/passphrase.js";
import { type Block, isField, type Option, type TextField } from "../../dialogue/view.js";
import type { DiscoveredDisk } from "../../target/discovery/model.js";
import { isSystemPartition } from "../../target/roles.js";
import { EXTRA_TYPES, MOST_EXTRAS } from "../answers.js";
import { describeFailure, sentenceOf } from "../failures.js";
import { disksMeantBy, layoutIn } from "../given.js";
import { barsOf, type Layout, leftoversOn, nameContent, nameDisk, planLayout } from "../layout.js";
import { chosenDisks, isZero, keymapOf, needsPassphrase } from "../manifest.js";
import { hardwareOf, type Page, type Situation, sizesOf } from "../situation.js";
import { objectionToDisk } from "./mode.js";
import { awaitingDisks, button, choice, lookAgain, note, question, secretTwice, toggle } from "./parts.js";

const LAYOUTS = ["whole", "free", "edit", "mirror"] as const;

export const disksPage: Page = (situation) => {
  const waiting = awaitingDisks(situation);
  if (waiting) return waiting;
  const { answers, language } = situation;
  if (hardwareOf(situation).disks.length === 0)
    return [note("danger", language.say("disks.none")), lookAgain(situation)];
  const fields = [
    choice(situation, "layout", layoutOptions(situation)),
    ...(answers.layout === "given" ? [] : [diskField(situation), ...editor(situation), ...poolFields(situation)]),
  ];
  const isTypable = findUntypable(answers.passphrase, keymapOf(answers)) === undefined;
  const error = isPassphrase(answers.passphrase) ? !isTypable && "error.untypable" : "error.passphrase";
  return [
    ...missingDiskNotes(situation),
    ...fields,
    ...leftoverNotes(situation),
    ...(needsPassphrase(situation) ? secretTwice(situation, "passphrase", { hint: "passphrase.hint", error }) : []),
    ...(fields.some((block) => isField(block) && block.error)
      ? []
      : layoutBlocks(situation, (layout) => barsAndNotices(situation, layout))),
    ...sizeNotes(situation),
    lookAgain(situation),
  ];
};

/** What `describe` makes of the layout, or else why there can be none. */
export function layoutBlocks(situation: Situation, describe: (layout: Layout) => Block[]): Block[] {
  try {
    return describe(planLayout(situation));
  } catch (error) {
    if (!(error instanceof GharialError)) throw error;
    return [
      note("danger", `${situation.language.say("disks.impossible")}\n${describeFailure(situation.language, error)}`),
    ];
  }
}

function barsAndNotices(situation: Situation, { disks, notices }: Layout): Block[] {
  return [
    ...disks.map((disk) => barsOf(situation, disk)),
    ...notices.map((notice) => note("warning", sentenceOf(situation.language, notice))),
  ];
}

/** Says why no disk is chosen, although the given manifest names one. */
function missingDiskNotes(situation: Situation): Block[] {
  const { answers, given, language } = situation;
  const target = given?.manifest.target;
  if (!target || answers.layout !== layoutIn(target) || answers.layout === "given") return [];
  const found = Math.max(disksMeantBy(target, hardwareOf(situation)).length, chosenDisks(situation).length);
  const names = target.disks.map(({ serial, name }) => serial ?? name).join(", ");
  return found < target.disks.length ? [note("warning", language.say("disks.notFound", { names }))] : [];
}

function leftoverNotes(situation: Situation): Block[] {
  return chosenDisks(situation)
    .filter(({ path }) => leftoversOn(situation, path).length > 0)
    .map(({ path }) => note("plain", situation.language.say("disks.leftovers", { disk: path })));
}

export function sizeNotes(situation: Situation): Block[] {
  const { say, size } = situation.language;
  const sizes = sizesOf(situation);
  return sizes
    ? [note("plain", say("disks.sizes", { least: size(sizes.least), recommended: size(sizes.recommended) }))]
    : [];
}

function layoutOptions(situation: Situation): Option[] {
  const { say } = situation.language;
  const usable = hardwareOf(situation).disks.filter((disk) => objectionToDisk(situation, disk) === undefined);
  const isBeyondPage = situation.given !== undefined && layoutIn(situation.given.manifest.target) === "given";
  return [
    ...(isBeyondPage ? [{ value: "given", label: say("given") }] : []),
    ...LAYOUTS.map((value) => {
      const disabled = value === "mirror" && usable.length < 2;
      return {
        value,
        label: say(`layout.${value}`),
        detail: say(disabled ? "error.twoDisks" : `layout.${value}.detail`),
        disabled,
      };
    }),
  ];
}

function diskField(situation: Situation): Block {
  const { answers, language } = situation;
  const options = hardwareOf(situation).disks.map((disk) => {
    const objection = objectionToDisk(situation, disk);
    const leftovers = leftoversOn(situation, disk.path);
    const others = disk.partitions.filter(({ number }) => !leftovers.includes(number));
    const contents = [
      ...[disk, ...others].map(({ content }) => nameContent(situation, content)),
      leftovers.length > 0 && language.say("disk.unfinished"),
    ].filter(Boolean);
    const holds =
      contents.join(", ") ||
      language.say(disk.blank ? "disk.blank" : "disk.partitions", { count: disk.partitions.length });
    return {
      value: disk.path,
      label: nameDisk(situation, disk),
      detail: objection ?? holds,
      disabled: objection !== undefined,
    };
  });
  const chosen = chosenDisks(situation);
  const unfit = chosen.map((disk) => whyUnfit(situation, disk)).find((reason) => reason !== undefined);
  const value = chosen.map(({ path }) => path);
  const field: Block =
    answers.layout === "mirror"
      ? {
          kind: "many",
          ...question(situation, "mirror", { error: chosen.length < 2 && "error.twoDisks" }),
          value,
          options,
        }
      : choice(situation, "disk", options);
  return { ...field, error: field.error ?? unfit };
}

/** The usual obstacles, in the user's language. The planner finds the rest. */
function whyUnfit(situation: Situation, disk: DiscoveredDisk): string | undefined {
  const { layout } = situation.answers;
  const { say, size } = situation.language;
  const least = sizesOf(situation)?.least ?? GiB;
  const objection = objectionToDisk(situation, disk);
  if (objection) return objection;
  if (disk.size < least) return say("error.tooSmall", { disk: disk.path, least: size(least) });
  if (layout === "whole" || layout === "mirror") return undefined;
  if (disk.damage ?? disk.content ?? !(disk.table ?? disk.blank)) return say("error.onlyWhole");
  if (layout === "edit") return undefined;
  const leftovers = disk.partitions.filter(({ number }) => leftoversOn(situation, disk.path).includes(number));
  if (disk.partitions.some((one) => isSystemPartition(one) && !leftovers.includes(one))) return say("error.hasSystem");
  const free = [...disk.gaps, ...leftovers].reduce((sum, gap) => sum + gap.size, 0);
  return free < least ? say("error.noRoom", { free: size(free), least: size(least) }) : undefined;
}

function editor(situation: Situation): Block[] {
  const { answers, language } = situation;
  const { say, size } = language;
  const [disk] = chosenDisks(situation);
  if (answers.layout !== "edit" || !disk) return [];
  const others = disk.partitions.filter(({ number }) => !leftoversOn(situation, disk.path).includes(number));
  const options = others.map(({ number, content, size: bytes }) => {
    return {
      value: String(number),
      label: `${say("disks.partition", { number })}, ${size(bytes)}`,
      detail: nameContent(situation, content),
    };
  });
  const sizeField = (id: string, label: string, value: string, hint?: string): TextField => {
    const isSound =
      (value === "" && hint !== undefined) || !!language.parseSize(value) || (id === "swapSize" && isZero(value));
    return {
      kind: "text",
      id,
      label,
      value,
      hint,
      error: isSound ? undefined : say("error.size", { example: size(8.5 * GiB) }),
    };
  };
  const types = EXTRA_TYPES.map((value) => ({ value, label: say(`extra.${value}`) }));
  const actions = [
    ...(answers.extraSizes.length < MOST_EXTRAS ? [button(language, "add")] : []),
    ...(answers.extraSizes.length > 0 ? [button(language, "remove")] : []),
  ];
  return [
    ...(options.length > 0
      ? [{ kind: "many", ...question(situation, "deleted", {}), value: answers.deleted, options } as const]
      : []),
    sizeField("rootSize", say("rootSize"), answers.rootSize, say("rootSize.hint")),
    sizeField("swapSize", say("swapSize"), answers.swapSize, say("swapSize.hint")),
    ...answers.extraSizes.flatMap((value, index): Block[] => [
      sizeField(`extraSizes.${index}`, say("extra.size", { number: index + 1 }), value),
      {
        kind: "choice",
        id: `extraTypes.${index}`,
        label: say("extra.type", { number: index + 1 }),
        value: required(answers.extraTypes[index], "the type of a further partition"),
        options: types,
      },
    ]),
    { kind: "actions", actions },
  ];
}

function poolFields(situation: Situation): Block[] {
  const { say } = situation.language;
  const { noZfsBecause } = hardwareOf(situation);
  const options = [
    { value: "btrfs", label: "btrfs", detail: say("btrfs.detail") },
    {
      value: "zfs",
      label: "ZFS",
      detail: say(`zfs.${noZfsBecause ?? "detail"}`),
      disabled: noZfsBecause !== undefined,
    },
  ];
  return [choice(situation, "poolType", options), toggle(situation, "encrypt")];
}
