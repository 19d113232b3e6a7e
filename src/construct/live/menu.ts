import { writeFileAtomic } from "../../base/files.js";
import { splitKernelArguments } from "../../boot/arguments.js";
import { consoleScript, grubQuote } from "../../boot/menu.js";
import type { Manifest } from "../../manifest/schema/manifest.js";
import { platformOf } from "../../platform/index.js";
import type { ConstructionStep } from "../recipe.js";
import { livePart } from "./images.js";

interface Entry {
  readonly title: string;
  readonly arguments: readonly string[];
  readonly isDefault?: boolean;
}

const DEFAULT_TIMEOUT = 5;

export const liveMenuStep: ConstructionStep = {
  name: "live-menu",
  description: "Writing the medium's boot menu",
  estimate: 0.1,
  inputs: ({ construction }) => ({ menu: formatLiveMenu(construction.document.manifest) }),
  run({ construction }): void {
    const { out, document } = construction;
    writeFileAtomic(livePart(out, "grub.cfg"), formatLiveMenu(document.manifest));
  },
};

function formatLiveMenu(manifest: Manifest): string {
  const entries = entriesOf(manifest);
  const chosen = entries.findLastIndex(({ isDefault }) => isDefault);
  const common = manifest.system.kernelArguments;
  const format = ({ title, arguments: own }: Entry): string => {
    const words = [...common, ...own].flatMap(splitKernelArguments).map(grubQuote);
    const body = [["linux /live/vmlinuz $consoles", ...words].join(" "), "initrd /live/initrd.img"];
    return `menuentry ${grubQuote(title.replace(/^-/, " -"))} {\n${body.map((line) => `  ${line}\n`).join("")}}\n`;
  };
  const settings = `set timeout=${manifest.boot.timeout ?? DEFAULT_TIMEOUT}\nset default=${chosen}\n`;
  return [consoleScript(platformOf(manifest).architecture), settings, ...entries.map(format)].join("\n");
}

function entriesOf({ name, build, boot }: Manifest): Entry[] {
  const title = boot.title ?? build?.name ?? name;
  const hasChoice = boot.entries.some((entry) => entry.default);
  const standard =
    build?.install === undefined
      ? [{ title, arguments: [], isDefault: !hasChoice }]
      : [
          { title: `${title}: install unattended`, arguments: [], isDefault: !hasChoice },
          { title: `${title}: live system`, arguments: ["gharial.manifest=none"] },
        ];
  const at = (place: "start" | "end"): Entry[] =>
    boot.entries
      .filter((entry) => entry.at === place)
      .map((entry) => ({
        title: `${title} ${entry.titleSuffix}`,
        arguments: entry.kernelArguments,
        isDefault: entry.default,
      }));
  return [...at("start"), ...standard, ...at("end")];
}
