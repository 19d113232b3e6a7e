import { InputErrors } from "../../../base/errors.js";
import { explain } from "../../../dialogue/task.js";
import { type Block, isField, type Option } from "../../../dialogue/view.js";
import { proxyUrl } from "../../../manifest/schema/common.js";
import { software } from "../../../manifest/schema/software.js";
import { poolTypeOf } from "../../../target/pools.js";
import { requiredPackages } from "../../packages.js";
import { itemsOf, SOFTWARE_SETS, type SoftwareSet } from "../answers.js";
import { draftManifest } from "../manifest.js";
import type { Page, Situation } from "../situation.js";
import { sizeNotes } from "./disks.js";
import { choice, note, question, text } from "./parts.js";

export const softwarePage: Page = (situation) => {
  const { answers, given } = situation;
  const isDebian = answers.source === "given" ? given?.manifest.software[0]?.type === "deb" : answers.source !== "live";
  const fields = [choice(situation, "source", sources(situation)), ...(isDebian ? debianFields(situation) : [])];
  return [...fields, ...(fields.some((block) => isField(block) && block.error) ? [] : measurement(situation))];
};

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
  return [note("danger", `${say("software.failed")}\n${explain(sizes.error)}`), { kind: "actions", actions: [again] }];
}

/** What the answers need and the medium's own system is without. */
function lackedByLive(situation: Situation): string[] {
  const { manifest } = draftManifest(situation).document;
  const needed = [
    ...requiredPackages(manifest, manifest.target.pools.map(poolTypeOf)),
    ...(situation.answers.sshKey ? SOFTWARE_SETS.ssh : []),
  ];
  return needed.filter((name) => situation.machine.lacks(name));
}

function sources(situation: Situation): Option[] {
  const { given, machine, language } = situation;
  const { say } = language;
  const lacking = machine.isLive ? lackedByLive(situation) : [];
  const detail = lacking.length > 0 ? say("source.lacks", { names: lacking.join(", ") }) : say("source.live.detail");
  const disabled = machine.lacks("mmdebstrap");
  const fromNetwork = {
    disabled,
    detail: disabled ? say("source.lacks", { names: "mmdebstrap" }) : say("source.network"),
  };
  return [
    ...(given ? [{ value: "given", label: say("given") }] : []),
    ...(machine.isLive ? [{ value: "live", label: say("source.live"), detail, disabled: lacking.length > 0 }] : []),
    { value: "trixie", label: "Debian 13", ...fromNetwork },
    { value: "bookworm", label: "Debian 12", ...fromNetwork },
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
  const error = archive !== "" && !isSound({ mirror: archive }) && "error.url";
  return [
    { kind: "many", ...question(situation, "sets", {}), value: sets, options },
    { ...names, error: names.error ?? (unknown && explain(unknown)) },
    ...(answers.source === "given" ? [] : [text(situation, "archive", { hint: "archive.hint", error })]),
    text(situation, "proxy", {
      hint: "hint.optional",
      error: proxy !== "" && !proxyUrl.safeParse(proxy).success && "error.url",
    }),
  ];
}
