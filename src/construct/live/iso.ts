import { chmodSync, copyFileSync, linkSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { GharialError } from "../../base/errors.js";
import { makeFolders, removeTree, writeFileAtomic } from "../../base/files.js";
import type { Operation } from "../../base/log.js";
import { linesOf } from "../../base/parse.js";
import { run } from "../../base/run.js";
import type { MountedSystem } from "../../base/sandbox.js";
import { formatSize, KiB, MiB, parseSize } from "../../base/size.js";
import { Tree } from "../../base/tree.js";
import { splitKernelArguments } from "../../boot/arguments.js";
import { FONT, GRUB_MODULES } from "../../boot/loader.js";
import { consoleScript, grubQuote } from "../../boot/menu.js";
import { FIRST_SCRIPT } from "../../boot/uefi.js";
import type { Manifest } from "../../manifest/schema/manifest.js";
import { architectureOfSystem, platformOf } from "../../platform/index.js";
import type { Construction, ConstructionStep } from "../recipe.js";
import { mediumIdOf } from "./files.js";
import { LIVE_PARTS, liveKernelOf, livePart, modeOfMedia } from "./images.js";

const BIOS_LOADER = "boot/grub/eltorito.img";

export const isoStep: ConstructionStep = {
  name: "iso",
  description: "Writing the ISO",
  estimate: 3,
  inputs: ({ construction }) => ({ name: construction.name, maxSize: construction.settings.maxSize }),
  async run({ construction, target }, context): Promise<void> {
    const { out, name, settings, document } = construction;
    const { system } = await target.open(context);
    const kernel = liveKernelOf(system);
    if (!modulesOf(system, kernel).some((module) => /\/(usb-storage|uas)\.ko/.test(module))) {
      const full = architectureOfSystem(system).kernel;
      context.log.warning(`Linux ${kernel} has no USB, so the ISO will not boot from a stick; ${full} has`);
    }
    const parts = out.draft("iso");
    const draft = out.draft(`${name}.iso`);
    await layOut(parts, system, construction, context);
    await writeIso(parts, draft, system, construction, context);
    removeTree(parts);

    const { size } = statSync(draft);
    const limit = (settings.maxSize === undefined ? undefined : parseSize(settings.maxSize)) ?? Infinity;
    if (size > limit) {
      throw new GharialError("too-large", `the ISO has ${formatSize(size)}, and may have only ${formatSize(limit)}`, {
        place: document.placeOf(["build", "maxSize"]),
      });
    }
    chmodSync(draft, modeOfMedia(construction));
    out.publish(draft, `${name}.iso`);
    if (!settings.timestamp) return;
    const link = out.draft("latest");
    symlinkSync(`${name}.iso`, link);
    out.publish(link, `${settings.name ?? document.manifest.name}.iso`);
  },
};

/** The ISO boots from a stick as it is. This is the same file, under the name that Caiman's users look for. */
export const usbStep: ConstructionStep = {
  name: "usb",
  description: "Naming the USB image",
  estimate: 0.1,
  run({ construction }): void {
    const { out, name } = construction;
    const draft = out.draft(`${name}.usb`);
    try {
      linkSync(join(out.media, `${name}.iso`), draft);
    } catch {
      copyFileSync(join(out.media, `${name}.iso`), draft);
    }
    out.publish(draft, `${name}.usb`);
  },
};

function modulesOf(system: Tree, kernel: string): string[] {
  return ["order", "builtin"].flatMap((list) => linesOf(system.read(`/lib/modules/${kernel}/modules.${list}`)));
}

/** `folder/files` gets the small files of the medium, and `folder/efi.img` its EFI system partition. */
async function layOut(
  folder: string,
  system: MountedSystem,
  { out, time }: Construction,
  { log, signal }: Operation,
): Promise<void> {
  const files = new Tree(join(folder, "files"));
  const esp = new Tree(join(folder, "esp"));
  const mark = `/live/${mediumIdOf(system)}`;
  const findMedium = `search --no-floppy --file --set=root ${mark}\nset prefix=($root)/boot/grub\n`;
  files.write(mark, "");
  files.write("/boot/grub/grub.cfg", readFileSync(livePart(out, "grub.cfg")));
  files.write("/boot/grub/fonts/unicode.pf2", readFileSync(system.resolve(FONT)));

  const { bios, uefi } = architectureOfSystem(system);
  const signed = Object.entries({ [uefi.loaderName]: uefi.shim, ...uefi.besideShim });
  // From a disc GRUB takes the ISO for its home, and from a stick the partition.
  for (const tree of [files, esp]) {
    tree.write(FIRST_SCRIPT, `${findMedium}configfile $prefix/grub.cfg\n`);
    for (const [name, path] of signed) tree.write(`EFI/BOOT/${name}`, readFileSync(system.resolve(path)));
  }
  const bytes = signed.reduce((sum, [, path]) => sum + statSync(system.resolve(path)).size, MiB);
  const image = join(folder, "efi.img");
  const env = { MTOOLS_SKIP_CHECK: "1", SOURCE_DATE_EPOCH: secondsOf(time) };
  const format = ["--invariant", "-C", "-n", "ESP", image, String(Math.ceil(bytes / MiB) * KiB)];
  await run("mkfs.vfat", format, { log, signal });
  await run("mcopy", ["-s", "-i", image, esp.resolve("EFI"), "::"], { log, signal, env });

  if (!bios) return;
  new Tree(folder).write("early.cfg", findMedium);
  makeFolders(dirname(files.locate(BIOS_LOADER)));
  const inside = system.sandbox({ binds: [{ source: folder, target: "/run/work", writable: true }] });
  const args = ["--format", `${bios.name}-eltorito`, "--prefix", "/boot/grub", "--config", "/run/work/early.cfg"];
  const modules = [...GRUB_MODULES, ...bios.modules, "iso9660", "search_fs_file"];
  await inside("grub-mkimage", [...args, "--output", `/run/work/files/${BIOS_LOADER}`, ...modules], { log, signal });
}

async function writeIso(
  folder: string,
  file: string,
  system: Tree,
  { out, name, time }: Construction,
  { log, signal }: Operation,
): Promise<void> {
  const bootSector = join(folder, "boot.img");
  const { bios } = architectureOfSystem(system);
  if (bios) copyFileSync(system.resolve(`/usr/lib/grub/${bios.name}/boot_hybrid.img`), bootSector);
  const forBios = (...args: string[]): string[] => (bios ? args : []);
  const label = name.toUpperCase().replace(/\W/g, "_").slice(0, 32);
  const graft = (path: string, source: string): string => `${path}=${source.replace(/[\\=]/g, "\\$&")}`;
  const args = [
    ...["-report_about", "WARNING", "-as", "mkisofs", "-o", file, "-volid", label, "-iso-level", "3", "-r", "-J"],
    ...["--set_all_file_dates", `=${secondsOf(time)}`],
    ...forBios("--grub2-mbr", bootSector, "--mbr-force-bootable"),
    ...["-partition_offset", "16"],
    ...["-append_partition", "2", "0xef", join(folder, "efi.img"), "-appended_part_as_gpt"],
    ...["-c", "boot/catalog"],
    ...forBios("-b", BIOS_LOADER, "-no-emul-boot", "-boot-load-size", "4"),
    ...forBios("-boot-info-table", "--grub2-boot-info", "-eltorito-alt-boot"),
    ...["-e", "--interval:appended_partition_2:all::", "-no-emul-boot"],
    ...["-graft-points", graft("/", join(folder, "files"))],
    ...LIVE_PARTS.map((part) => graft(`/live/${part}`, livePart(out, part))),
  ];
  await run("xorriso", ["-no_rc", ...args], { log, signal, env: { SOURCE_DATE_EPOCH: secondsOf(time) } });
}

function secondsOf(time: Date): string {
  return String(Math.floor(time.getTime() / 1000));
}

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
