import { redactUrls } from "../../base/log.js";
import type { Block } from "../../dialogue/view.js";
import { OLD_LOADER } from "../../install/summary.js";
import { SYNTAXES } from "../../manifest/convert.js";
import { releaseOf } from "../../platform/index.js";
import { itemsOf } from "../answers.js";
import { describeFailure } from "../failures.js";
import { unlistedPackages } from "../given.js";
import { barsOf, type Layout, leftoversOn, nameContent, nameDisk, planLayout } from "../layout.js";
import { chosenExistingPool, debianOf, draftManifest, followsGivenTarget, isZero, keymapOf } from "../manifest.js";
import type { Message } from "../messages/en.js";
import { type Page, type Situation, sizesOf } from "../situation.js";
import { loaderWarnings, warningNotes } from "../warnings.js";
import { layoutBlocks } from "./disks.js";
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

/** What is false or empty is left out. */
type Items = readonly (string | false | undefined)[];

/** The summary's list of the answers. */
function facts(situation: Situation, layout: Layout): Block {
  const { answers, language } = situation;
  const rows: readonly (readonly [Message, Items])[] = [
    ["disks.step", diskItems(situation, layout)],
    ["software.step", softwareItems(situation)],
    ["network.step", networkItems(situation)],
    ["user.step", userItems(situation)],
    ["time.step", [answers.timezone, answers.locale]],
    ["keyboard.step", [keymapOf(answers)]],
  ];
  return {
    kind: "facts",
    rows: rows.map(([label, items]) => [language.say(label), items.filter(Boolean).join(", ") || "-"]),
  };
}

function diskItems(situation: Situation, { environment, pools }: Layout): Items {
  const { answers, language } = situation;
  const { layout, poolType, rootSize, swapSize, extraSizes } = answers;
  const { say } = language;
  const old = chosenExistingPool(situation);
  const disks = [...new Set(pools.flatMap((pool) => pool.disks))];
  const isEncrypted = draftManifest(situation).document.manifest.target.pools.some(({ encryption }) => encryption);
  const encrypted = isEncrypted && say("summary.encrypted");
  if (old) return [say("summary.upgrade", { pool: old.name, environment }), ...disks, encrypted];
  if (followsGivenTarget(situation) || layout === "given") return [say("given"), ...disks, encrypted];
  const edited = [
    named(situation, "rootSize", rootSize),
    named(situation, "swapSize", isZero(swapSize) ? "0" : swapSize),
    ...extraSizes.map((size) => named(situation, "role.plain", size)),
  ];
  return [
    say(`layout.${layout}`),
    ...disks,
    poolType === "zfs" ? "ZFS" : "btrfs",
    encrypted,
    ...(layout === "edit" ? edited : []),
  ];
}

function softwareItems(situation: Situation): Items {
  const { answers, language } = situation;
  const { source, sets, packages, archive, proxy } = answers;
  const { say, size } = language;
  const system = source === "given" ? say("given") : source === "live" ? say("source.live") : releaseOf(source).title;
  const old = debianOf(situation);
  const unlisted = old ? unlistedPackages(old).length + old.debs.length : 0;
  const ofDebian = [
    ...sets.map((set) => say(`sets.${set}`)),
    ...itemsOf(packages),
    unlisted > 0 && say("summary.morePackages", { count: unlisted }),
    named(situation, "archive", redactUrls(archive)),
    named(situation, "proxy", redactUrls(proxy)),
  ];
  const additions = draftManifest(situation).document.manifest.software.length - 1;
  const sizes = sizesOf(situation);
  return [
    system,
    ...(source === "live" || source === "given" ? [] : ofDebian),
    additions > 0 && say("summary.moreSources", { count: additions }),
    sizes && size(sizes.installed),
  ];
}

function networkItems(situation: Situation): Items {
  const { hostname, addressing, card, address, gateway, dns } = situation.answers;
  if (addressing !== "static")
    return [hostname, situation.language.say(addressing === "given" ? "given" : `addressing.${addressing}`)];
  return [hostname, card, address, named(situation, "gateway", gateway), named(situation, "dns", dns)];
}

function userItems({ answers, given, language }: Situation): Items {
  const { userName, fullName, sudo, sshKey, password, rootPassword } = answers;
  const { say } = language;
  const others = (given?.manifest.system.users ?? []).slice(1).map(({ name }) => name);
  const own = [
    fullName === "" ? userName : `${userName} (${fullName})`,
    sudo && "sudo",
    sshKey !== "" && say("sshKey"),
    password === "" && say("summary.noPassword"),
  ];
  return [
    ...(userName === "" ? [] : own),
    others.length > 0 && say("summary.moreUsers", { names: others.join(", ") }),
    rootPassword !== "" && say("summary.root"),
  ];
}

function named({ language }: Situation, label: Message, value: string): string | false {
  return value !== "" && `${language.say(label)}: ${value}`;
}
