// Caiman's stock checkpoints, and which of our steps does the work of each.
import { existsSync } from "node:fs";
import { shellQuote } from "../../base/display.js";
import { type InputError, throwProblems } from "../../base/errors.js";
import { didYouMean } from "../../base/suggest.js";
import { transferStepName } from "../../install/steps/transfer.js";
import type { ManifestDocument } from "../../manifest/document.js";
import type { BuildStep, Output } from "../../manifest/schema/build.js";
import { checkpoint, type CustomCheckpoint, type Manifest } from "../../manifest/schema/manifest.js";
import { LIVE_FILES } from "../content.js";
import type { Alias } from "../recipe.js";

interface Stock {
  readonly step: string;
  readonly output?: Output;
  /** The keyword arguments that take effect. */
  readonly takes?: readonly string[];
}

const inEachFlavour = (name: string, stock: Stock): [string, Stock][] =>
  ["", "AI", "LiveCD", "Text"].map((flavour) => [flavour + name, stock]);

const STOCK = new Map<string, Stock>([
  ...inEachFlavour("PrePkgImgMod", { step: "configure", takes: ["root_password", "is_plaintext", "hostname"] }),
  ...inEachFlavour("BootArchiveConfigure", { step: "live-setup" }),
  ["BootArchiveArchive", { step: "live-initramfs", takes: ["compression_type", "compression_level"] }],
  ...inEachFlavour("ISOImageBootMenu", { step: "live-menu" }),
  ...inEachFlavour("PkgImgMod", { step: "live-root", takes: ["compression_type"] }),
  ["CreateISO", { step: "iso", output: "iso" }],
  ["CreateUSB", { step: "usb", output: "usb" }],
  [
    "AIPublishPackages",
    { step: "netboot", output: "netboot", takes: ["pkg_name", "pkg_repo", "publisher", "service_name"] },
  ],
]);
const TRANSFERS = ["TransferIPS", "TransferCPIO", "TransferSVR4", "TransferP5I", "TransferDEB"];
const SCRIPT = "CustomScript";

/** What the folders of Caiman's build are called in a script on the host. */
const FOLDERS: Readonly<Record<string, string>> = {
  "{PKG_IMAGE_PATH}": "${GHARIAL_ROOT}",
  "{BOOT_ARCHIVE}": `\${GHARIAL_ROOT}${LIVE_FILES}`,
  "{BUILD_DATA}": "${GHARIAL_WORK}",
};

export interface Translation {
  readonly aliases: Map<string, Alias>;
  readonly checkpoints: CustomCheckpoint[];
  readonly outputs: Output[];
  /** By our names. */
  readonly order: string[];
  readonly notices: string[];
  /** The checkpoint that stands for one of our steps. */
  readonly sources: Map<string, BuildStep>;
}

/** `manifest` has only the software that goes into the system. `forLiveSystem` names the rest. */
export function translateSteps(
  document: ManifestDocument,
  manifest: Manifest,
  forLiveSystem: Set<string>,
): Translation {
  const result: Translation = {
    aliases: new Map(),
    sources: new Map(),
    checkpoints: [],
    outputs: [],
    order: [],
    notices: [],
  };
  const problems: InputError[] = [];
  for (const [index, step] of (manifest.build?.steps ?? []).entries()) {
    const refuse = (message: string, hint?: string): number =>
      problems.push(document.problem(["build", "steps", index], message, { hint }));
    const stock = STOCK.get(step.class) ?? transferFor(step, manifest, forLiveSystem);
    const module = [step.module, `${step.module}.js`, `${step.module}.mjs`].find((path) => isModule(path, document));
    if (stock && result.sources.has(stock.step)) refuse(`"${step.name}" repeats the work of an earlier checkpoint`);
    else if (stock) addStock(step, stock, result);
    else if (TRANSFERS.includes(step.class)) refuse(`no <software> is named "${step.name}", as this checkpoint is`);
    else if (step.class !== SCRIPT && module === undefined) {
      const hint = didYouMean(step.class, [...STOCK.keys(), ...TRANSFERS, SCRIPT]);
      refuse(`unknown checkpoint class "${step.class}"`, hint ?? "For your own, mod_path names a JavaScript module.");
    } else if (!checkpoint.shape.name.safeParse(step.name).success) refuse(`"${step.name}" cannot name a step`);
    else addCustom(step, step.class === SCRIPT ? undefined : module, result);
  }
  throwProblems(problems);
  return result;
}

function transferFor(
  { class: kind, name }: BuildStep,
  manifest: Manifest,
  forLiveSystem: Set<string>,
): Stock | undefined {
  if (!TRANSFERS.includes(kind)) return undefined;
  if (forLiveSystem.has(name)) return { step: "live-files" };
  const index = manifest.software.findLastIndex((entry) => entry.name === name);
  // All that a transfer prints is in the detailed log.
  return index < 0 ? undefined : { step: transferStepName(manifest, index), takes: ["show_stdout"] };
}

function addStock(step: BuildStep, { step: ours, output, takes = [] }: Stock, result: Translation): void {
  result.aliases.set(ours, step);
  result.sources.set(ours, step);
  result.order.push(ours);
  if (output) result.outputs.push(output);
  // For Caiman's sizes, 0 asks for the default.
  const unused = Object.keys(step.kwargs).filter((key) => !takes.includes(key) && step.kwargs[key] !== "0");
  for (const key of step.args === undefined ? unused : [...unused, "args"]) {
    result.notices.push(`${key} of the checkpoint ${step.name} has no counterpart, and is not used`);
  }
}

function addCustom(step: BuildStep, module: string | undefined, { checkpoints, order }: Translation): void {
  const { name, description, logLevel, args = "", kwargs } = step;
  const previous = order.at(-1);
  // The system is whole only once the steps that Caiman lacks have followed `configure`.
  const place = previous === "configure" ? {} : previous === undefined ? { before: "download" } : { after: previous };
  const work =
    module === undefined ? { in: "host", run: scriptOf(args) } : { module, args: { ...kwargs, args: step.args } };
  checkpoints.push(checkpoint.parse({ name, description, logLevel, ...place, ...work }));
  order.push(name);
}

function scriptOf(args: string): string {
  const command = args.replace(/\s*\n\s*/g, " ").trim();
  const prelude = command.includes("{BOOT_ARCHIVE}") ? `mkdir -p "$GHARIAL_ROOT"${shellQuote(LIVE_FILES)}\n` : "";
  return prelude + command.replace(/(?<![$%])\{[A-Z_]+\}/g, (folder) => FOLDERS[folder] ?? folder);
}

function isModule(path: string, document: ManifestDocument): boolean {
  return /\.m?js$/.test(path) && existsSync(document.hostPath(path));
}
