import { existsSync } from "node:fs";
import { join } from "node:path";
import type { ManifestDocument } from "../../manifest/document.js";
import type { Build, BuildStep, Compression, Output } from "../../manifest/schema/build.js";
import type { Software } from "../../manifest/schema/software.js";
import { system as systemSchema } from "../../manifest/schema/system.js";
import { target as targetSchema } from "../../manifest/schema/target.js";
import { isUnmounted } from "../../storage/layout.js";
import type { LiveSettings, Recipe } from "../recipe.js";
import type { Configurations } from "./configurations.js";
import { translateSteps } from "./steps.js";

const IMAGE = /^\{PKG_IMAGE_PATH\}\/?/;
const BOOT_ARCHIVE = /^\{BOOT_ARCHIVE\}\/?/;
const COMPRESSIONS: Readonly<Record<string, Compression>> = {
  gzip: "gzip",
  "gzip-6": "gzip",
  "gzip-9": "gzip",
  lzma: "xz",
  xz: "xz",
  zstd: "zstd",
  lz4: "lz4",
  none: "none",
};

/** A constructor manifest in our terms. Its `target` says where to build, and nothing about the system. */
export function caimanRecipe(document: ManifestDocument, build: Build, { files }: Configurations): Recipe {
  const { manifest } = document;
  const forLiveSystem = manifest.software.filter((entry) => BOOT_ARCHIVE.test(destinationOf(entry)));
  const software = manifest.software
    .filter((entry) => !forLiveSystem.includes(entry))
    .map((entry) =>
      "destination" in entry ? { ...entry, destination: entry.destination.replace(IMAGE, "/") } : entry,
    );
  const names = new Set(forLiveSystem.flatMap(({ name }) => name ?? []));
  const { aliases, sources, checkpoints, order, notices, ...steps } = translateSteps(
    document,
    { ...manifest, software },
    names,
  );

  const argument = (step: string, key: string): string | undefined =>
    [sources.get(step)?.kwargs[key]].flat()[0]?.trim();
  const compression = (step: string): Compression | undefined => compressionOf(sources.get(step), document);
  const password = argument("configure", "root_password");
  const initramfs = compression("live-initramfs");
  const level = argument("live-initramfs", "compression_level")?.replace(/\D/g, "");
  const live: LiveSettings = {
    hostname: argument("configure", "hostname"),
    rootPassword: password
      ? { text: password, isHashed: argument("configure", "is_plaintext")?.toLowerCase() !== "true" }
      : undefined,
    // Linux needs some compression, so "none" is the lightest.
    initramfs: initramfs === "none" ? { compression: "zstd", level: "1" } : { compression: initramfs, level },
    overlays: forLiveSystem.flatMap((entry) => overlayOf(entry, notices)),
  };

  const netbootPackage = {
    name: argument("netboot", "pkg_name"),
    repository: argument("netboot", "pkg_repo"),
    publisher: argument("netboot", "publisher"),
    service: argument("netboot", "service_name"),
  };
  const implied: Output[] =
    build.kind === "vm" ? ["vmdk"] : order.some((one) => one.startsWith("live-")) ? ["iso"] : [];
  const outputs = [...new Set([...steps.outputs, ...manifest.outputs, ...implied])];
  const settings = { ...build, steps: [], order, compression: compression("live-root") ?? build.compression };
  const system = { ...manifest.system, files: [...manifest.system.files, ...systemSchema.parse({ files }).files] };
  return {
    document: document.with({
      software,
      system,
      build: settings,
      target: targetSchema.parse({}),
      outputs: outputs.length > 0 ? outputs : ["tar"],
      checkpoints: [...manifest.checkpoints, ...checkpoints],
    }),
    settings,
    aliases,
    live,
    notices,
    folder: folderOf(document),
    netbootPackage: sources.has("netboot") ? netbootPackage : undefined,
  };
}

function destinationOf(entry: Software): string {
  return "destination" in entry ? entry.destination : "/";
}

function overlayOf(entry: Software, notices: string[]): NonNullable<LiveSettings["overlays"]> {
  if (entry.type === "cpio" && entry.source !== undefined && !IMAGE.test(entry.source)) {
    const destination = entry.destination.replace(BOOT_ARCHIVE, "/");
    const { source, include = ["."] } = entry;
    return include.map((path) => ({ source: join(source, path), destination: join(destination, path) }));
  }
  const notice = `the list of ${entry.name ?? "the boot archive"} is not used: the live system sees the whole image`;
  if (!notices.includes(notice)) notices.push(notice);
  return [];
}

function compressionOf(step: BuildStep | undefined, document: ManifestDocument): Compression | undefined {
  const given = step?.kwargs.compression_type;
  if (!step || given === undefined) return undefined;
  const compression = COMPRESSIONS[String(given).trim().toLowerCase()];
  if (compression) return compression;
  const path = ["build", "steps", document.manifest.build?.steps.indexOf(step) ?? 0, "kwargs", "compression_type"];
  throw document.problem(path, `unknown compression "${String(given)}"`, {
    hint: `Choose one of: ${Object.keys(COMPRESSIONS).join(", ")}.`,
  });
}

/** The dataset's mount point or, on a machine that lacks the pool, a folder of its name in the working folder. */
function folderOf({ manifest }: ManifestDocument): string | undefined {
  const [pool] = manifest.target.pools;
  const { name, mountpoint: given } = pool?.datasets[0] ?? {};
  const mountpoint = isUnmounted(given) ? undefined : given;
  if (!pool || name === undefined) return mountpoint;
  const top = pool.mountpoint?.startsWith("/") ? pool.mountpoint : `/${pool.name}`;
  return mountpoint ?? join(existsSync(top) ? top : pool.name, name);
}
