import { chmodSync, closeSync, copyFileSync, mkdirSync, openSync, renameSync } from "node:fs";
import { join } from "node:path";
import { GharialError } from "../../base/errors.js";
import { makeFolders, removeFile } from "../../base/files.js";
import { sourceDate } from "../../base/host.js";
import { packagePath } from "../../base/package.js";
import { run } from "../../base/run.js";
import { Scope } from "../../base/scope.js";
import type { Tree } from "../../base/tree.js";
import { findKernel } from "../../be/kernels.js";
import type { Compression } from "../../manifest/schema/build.js";
import { platformOf } from "../../platform/index.js";
import { Content, generalize } from "../content.js";
import type { BuildFolder } from "../folder.js";
import type { ConstructionStep, Recipe } from "../recipe.js";
import { writeTar } from "../tar.js";

export const LIVE_PARTS = ["vmlinuz", "initrd.img", "root.squashfs"] as const;

/** The system's own settings for its initramfs, and ours on top. */
const MAKE_INITRAMFS = `
cp -a /etc/initramfs-tools /run/settings
cp -r /run/template/. /run/settings
chmod +x /run/settings/hooks/gharial-live
printf '%s\\n' "$2" >>/run/settings/conf.d/zz-live
mkinitramfs -d /run/settings -o /run/result/initrd.img "$1"`;

const SQUASHFS_OPTIONS: Readonly<Record<Compression, readonly string[]>> = {
  // The default level takes six times as long, to save a tenth.
  zstd: ["-comp", "zstd", "-Xcompression-level", "6"],
  xz: ["-comp", "xz"],
  gzip: ["-comp", "gzip"],
  lz4: ["-comp", "lz4"],
  none: ["-noI", "-noD", "-noF", "-noX"],
};

export function livePart(out: BuildFolder, name: (typeof LIVE_PARTS)[number] | "grub.cfg"): string {
  makeFolders(out.inWork("live"));
  return out.inWork("live", name);
}

/** The mode of a file that holds the live initramfs. It is private if a manifest or root's password is built in. */
export function modeOfMedia({ settings, live }: Recipe): number {
  return settings.install !== undefined || live.rootPassword ? 0o600 : 0o644;
}

export function liveKernelOf(system: Tree): string {
  const kernel = findKernel(system.root);
  if (!kernel) throw new GharialError("no-kernel", "the system has no kernel in /boot");
  return kernel.version;
}

export const liveInitramfsStep: ConstructionStep = {
  name: "live-initramfs",
  description: "Building the live system's initramfs",
  estimate: 8,
  inputs: ({ construction }) => ({ initramfs: construction.live.initramfs }),
  async run({ construction, target }, context): Promise<void> {
    const { log, signal } = context;
    const { out, live } = construction;
    const { system } = await target.open(context);
    const kernel = liveKernelOf(system);
    const result = out.draft("initramfs");
    mkdirSync(result);
    const binds = [
      { source: packagePath("system/live/initramfs"), target: "/run/template" },
      { source: result, target: "/run/result", writable: true },
    ];
    const { compression, level } = live.initramfs ?? {};
    const settings = [compression && `COMPRESS=${compression}`, level && `COMPRESSLEVEL=${level}`].filter(Boolean);
    await system.sandbox({ binds })("sh", ["-ec", MAKE_INITRAMFS, "sh", kernel, settings.join("\n")], { log, signal });
    renameSync(join(result, "initrd.img"), livePart(out, "initrd.img"));
    chmodSync(livePart(out, "initrd.img"), modeOfMedia(construction));
    copyFileSync(system.resolve(`/boot/vmlinuz-${kernel}`), livePart(out, "vmlinuz"));
    await run("sync", [livePart(out, "initrd.img"), livePart(out, "vmlinuz")], { log, signal });
  },
};

export const liveRootStep: ConstructionStep = {
  name: "live-root",
  description: "Compressing the root image",
  estimate: 10,
  inputs: ({ construction }) => ({ compression: construction.settings.compression }),
  async run({ construction, target }, context): Promise<void> {
    const { log, signal, progress } = context;
    const { out, document, settings } = construction;
    await using scope = new Scope();
    const content = scope.use(new Content((await target.open(context)).system));
    generalize(content, document.manifest);
    // Only by way of tar can some attributes be left out and some files be replaced.
    const archive = out.draft("root.tar");
    scope.defer(() => removeFile(archive));
    await writeTar(content, archive, context);
    progress(15);

    const stdin = openSync(archive, "r");
    scope.defer(() => closeSync(stdin));
    const image = livePart(out, "root.squashfs");
    const top = ["-root-mode", "755", "-root-uid", "0", "-root-gid", "0"];
    const args = ["-", image, "-tar", "-noappend", "-quiet", "-no-progress", "-exit-on-error", ...top];
    const env = { SOURCE_DATE_EPOCH: sourceDate()?.toString() };
    const filter = settings.compression === "xz" ? ["-Xbcj", platformOf(document.manifest).architecture.xzFilter] : [];
    await run("mksquashfs", [...args, ...SQUASHFS_OPTIONS[settings.compression], ...filter], {
      log,
      signal,
      stdin,
      env,
    });
    await run("sync", [image], { log, signal });
  },
};
