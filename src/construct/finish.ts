import { chmodSync, existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { removeTree } from "../base/files.js";
import type { Operation } from "../base/log.js";
import { run } from "../base/run.js";
import { digestFile } from "../engine/digest.js";
import { finishStep } from "../install/steps/finish.js";
import { DISK_FORMATS, type DiskFormat, type Output } from "../manifest/schema/build.js";
import { ImageFile } from "../target/image-file.js";
import { LIVE_FILES } from "./content.js";
import { CHECKSUMS } from "./folder.js";
import type { Construction, ConstructionStep, Recipe } from "./recipe.js";

const CONVERSIONS: Readonly<Record<Exclude<DiskFormat, "raw">, readonly string[]>> = {
  qcow2: [],
  vmdk: ["-o", "adapter_type=lsilogic"],
  vhdx: ["-o", "subformat=dynamic"],
};

/** The disk that a build installs onto. It stays a draft until every format has been made of it. */
export class BuildImage extends ImageFile {
  override publish(): void {
    // `finishBuild` does that.
  }

  override leftover(): undefined {
    return undefined;
  }
}

function diskFormatsOf({ document }: Recipe): DiskFormat[] {
  return DISK_FORMATS.filter((format) => document.manifest.outputs.includes(format));
}

/** An output's files, as they are named in the folder. */
export function filesOf(output: Output, { name, out }: Construction): string[] {
  if (output === "repository") return ["repo"];
  if (output !== "netboot") return [`${name}.${output === "raw" ? "img" : output}`];
  const folder = join(out.media, output);
  return existsSync(folder) ? readdirSync(folder).map((file) => join(output, file)) : [];
}

/** Without a disk image, the install is never finished, and so the build can be resumed from any step afterwards. */
export function finishBuild(recipe: Recipe): ConstructionStep {
  const formats = diskFormatsOf(recipe);
  return {
    ...finishStep,
    description: formats.length > 0 ? "Writing the disk images and the checksums" : "Writing the checksums",
    estimate: 1 + 6 * formats.length,
    final: formats.length > 0,
    async run(services, context): Promise<void> {
      const { construction, target } = services;
      const { out, name, disk } = construction;
      if (formats.length > 0) {
        removeTree((await target.open(context)).system.locate(LIVE_FILES));
        await finishStep.run(services, context);
        for (const format of formats) if (format !== "raw") await convert(format, construction, context);
        if (formats.includes("raw")) out.publish(disk, `${name}.img`);
      }
      await writeChecksums(construction, context);
    },
  };
}

async function convert(
  format: keyof typeof CONVERSIONS,
  { out, name, disk }: Construction,
  { log, signal }: Operation,
): Promise<void> {
  const draft = out.draft(`${name}.${format}`);
  await run("qemu-img", ["convert", "-f", "raw", "-O", format, ...CONVERSIONS[format], disk, draft], { log, signal });
  chmodSync(draft, 0o600);
  out.publish(draft, `${name}.${format}`);
}

async function writeChecksums(construction: Construction, { signal }: Operation): Promise<void> {
  const { document, out, name } = construction;
  const outputs = document.manifest.outputs.filter((output) => output !== "repository");
  const files = [
    ...outputs.flatMap((output) => filesOf(output, construction)),
    `${name}.packages`,
    `${name}.spdx.json`,
  ];
  const lines: string[] = [];
  for (const file of files.sort()) lines.push(`${await digestFile(join(out.media, file), signal)}  ${file}\n`);
  out.publishText(CHECKSUMS, lines.join(""));
}
