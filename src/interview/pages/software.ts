import { InputErrors } from "../../base/errors.js";
import { type Block, isField, type Option } from "../../dialogue/view.js";
import { requiredPackages } from "../../install/plan.js";
import { proxyUrl } from "../../manifest/schema/common.js";
import { software } from "../../manifest/schema/software.js";
import { RELEASES } from "../../platform/index.js";
import { itemsOf, SOFTWARE_SETS, type SoftwareSet } from "../answers.js";
import { describeFailure } from "../failures.js";
import { unlistedPackages } from "../given.js";
import { debianOf, draftManifest } from "../manifest.js";
import type { Page, Situation } from "../situation.js";
import { sizeNotes } from "./disks.js";
import { choice, note, question, text } from "./parts.js";
import { accountClash } from "./user.js";

export const softwarePage: Page = (situation) => {
  const isDebian = !["given", "live"].includes(situation.answers.source);
  const fields = [choice(situation, "source", sources(situation)), ...(isDebian ? debianFields(situation) : [])];
  return [
    ...fields,
    ...softwareWarnings(situation).map((warning) => note("warning", warning)),
    ...(fields.some((block) => isField(block) && block.error) ? [] : measurement(situation)),
  ];
};

/** Names what was saved or typed, and what the chosen system leaves out. */
export function softwareWarnings(situation: Situation): string[] {
  const { answers, given, language } = situation;
  const first = given?.manifest.software[0];
  const old = debianOf(situation);
  if (first && answers.source !== "given" && isOfOtherKind(situation))
    return [language.say("warning.otherSoftware", { type: first.type })];
  if (answers.source !== "live") return [];
  const saved = old
    ? [...answers.sets.flatMap((set) => SOFTWARE_SETS[set]), ...unlistedPackages(old), ...old.debs]
    : [];
  const names = [...saved, ...itemsOf(answers.packages)].filter((name) => situation.machine.lacks(name));
  return names.length > 0 ? [language.say("warning.notOnMedium", { names: names.join(", ") })] : [];
}

/** Whether the given manifest's system is neither Debian from an archive nor a medium's own. */
function isOfOtherKind({ given }: Situation): boolean {
  return !["deb", "live"].includes(given?.manifest.software[0]?.type ?? "deb");
}

export function measurement(situation: Situation): Block[] {
  const { sizes, language } = situation;
  const { say, size } = language;
  if (sizes.state === "done") {
    const { installed, download } = sizes.value;
    return [
      note("plain", say("software.sizes", { installed: size(installed), download: size(download) })),
      ...sizeNotes(situation),
    ];
  }
  if (sizes.state !== "failed") return [note("busy", say("software.measuring"))];
  const again = { id: "measure", label: say("action.retry") };
  return [
    note("danger", `${say("software.failed")}\n${describeFailure(language, sizes.error)}`),
    { kind: "actions", actions: [again] },
  ];
}

/** What the answers need and the medium's own system is without. */
function lackedByLive(situation: Situation): string[] {
  const { manifest } = draftManifest(situation).document;
  const needed = [...requiredPackages(manifest), ...(situation.answers.sshKey ? SOFTWARE_SETS.ssh : [])];
  return needed.filter((name) => situation.machine.lacks(name));
}

function sources(situation: Situation): Option[] {
  const { machine, language } = situation;
  const { say } = language;
  const lacking = machine.isLive ? lackedByLive(situation) : [];
  const detail = lacking.length > 0 ? say("source.lacks", { names: lacking.join(", ") }) : say("source.live.detail");
  const disabled = machine.lacks("mmdebstrap");
  const fromNetwork = {
    disabled,
    detail: disabled ? say("source.lacks", { names: "mmdebstrap" }) : say("source.network"),
  };
  return [
    ...(isOfOtherKind(situation) ? [{ value: "given", label: say("given") }] : []),
    ...(machine.isLive ? [{ value: "live", label: say("source.live"), detail, disabled: lacking.length > 0 }] : []),
    ...RELEASES.map(({ suite, title }) => ({ value: suite, label: title, ...fromNetwork })),
  ];
}

function debianFields(situation: Situation): Block[] {
  const { answers, language, sizes } = situation;
  const { sets, packages, archive, proxy } = answers;
  const isSound = (settings: object): boolean => software.safeParse({ type: "deb", ...settings }).success;
  const options = (Object.keys(SOFTWARE_SETS) as SoftwareSet[]).map((value) => ({
    value,
    label: language.say(`sets.${value}`),
  }));
  const names = text(situation, "packages", {
    hint: "packages.hint",
    error: !isSound({ install: itemsOf(packages) }) && "error.packages",
  });
  const problems = sizes.state === "failed" && sizes.error instanceof InputErrors ? sizes.error.problems : [];
  const unknown = problems.find(({ message }) => itemsOf(packages).some((name) => message.includes(`"${name}"`)));
  const old = debianOf(situation);
  const unlisted = old ? unlistedPackages(old).length : 0;
  const error = archive !== "" && !isSound({ mirror: archive }) && "error.url";
  return [
    { kind: "many", ...question(situation, "sets", {}), value: sets, options },
    { ...names, error: names.error ?? accountClash(situation) ?? (unknown && describeFailure(language, unknown)) },
    ...(unlisted > 0 ? [note("plain", language.say("packages.unlisted", { count: unlisted }))] : []),
    text(situation, "archive", { hint: "archive.hint", error }),
    text(situation, "proxy", {
      hint: "hint.optional",
      error: proxy !== "" && !proxyUrl.safeParse(proxy).success && "error.url",
    }),
  ];
}
