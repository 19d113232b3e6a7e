// Debian ships the ZFS module as source, and dkms takes minutes to compile it. So that is done once for each pair of
// kernel and ZFS, and the result is handed to the dkms of every system that has the pair.
import { existsSync, readdirSync, renameSync } from "node:fs";
import { join } from "node:path";
import { GharialError } from "../../base/errors.js";
import { copyTree } from "../../base/files.js";
import { sha256 } from "../../base/hash.js";
import type { Operation } from "../../base/log.js";
import { ToolError } from "../../base/run.js";
import type { MountedSystem } from "../../base/sandbox.js";
import { GiB } from "../../base/size.js";
import type { DebSoftware } from "../../manifest/schema/software.js";
import type { Architecture } from "../../platform/model.js";
import type { TransferContext } from "../transfer.js";
import { buildOnce, type DebianArchive, NO_AUTOINSTALL } from "./scratch-system.js";
import type { DebPackage } from "./store.js";

export interface ZfsModule {
  readonly architecture: Architecture;
  /** As `uname -r` has it. */
  readonly kernel: string;
  /** OpenZFS's own version, such as 2.3.9. */
  readonly version: string;
  /** The packages that it is made from. */
  readonly source: DebPackage;
  readonly headers: DebPackage;
  /** Its place in the cache. */
  readonly folder: string;
}

export const ZFS_SOURCE = "zfs-dkms";
const RESULT = "module";
/** The least that a compiler, a kernel's headers and the objects take. */
const BUILD_ROOM = 1 * GiB;
/** A signing key belongs to one machine, and so has no place in the cache or in an image. */
const UNSIGNED = { path: "/etc/dkms/framework.conf.d/unsigned.conf", content: "sign_file=/nonexistent\n" };

/** ZFS's licence keeps it out of `main`. */
export function withZfsComponent(software: DebSoftware): DebSoftware {
  return { ...software, components: [...new Set([...software.components, "contrib"])] };
}

/** The modules that dkms would build in a system of these packages. */
export function zfsModulesOf(packages: readonly DebPackage[], architecture: Architecture, cache: string): ZfsModule[] {
  const source = packages.find(({ name }) => name === ZFS_SOURCE);
  if (!source) return [];
  const version = source.version.replace(/^\d+:|-[^-]*$/g, "");
  return packages.flatMap((headers) => {
    const kernel = /^linux-headers-(\d.*)$/.exec(headers.name)?.[1];
    if (!kernel?.endsWith(`-${architecture.name}`)) return [];
    const name = `${version}_${kernel}_${sha256(source.sha256 + headers.sha256).slice(0, 12)}`;
    return [{ architecture, kernel, version, source, headers, folder: join(cache, "zfs", name) }];
  });
}

/** The modules are compiled one after another, each in a throwaway system in the cache. */
export function roomToBuild(modules: readonly ZfsModule[]): number {
  return modules.every(({ folder }) => existsSync(join(folder, RESULT))) ? 0 : BUILD_ROOM;
}

/** Does nothing if the cache has it. */
export async function buildZfsModule(
  module: ZfsModule,
  archive: DebianArchive,
  context: TransferContext,
): Promise<void> {
  const { kernel, version, source, headers, folder } = module;
  const { log, signal } = context;
  const message = `Compiling ZFS ${version} for Linux ${kernel}, which takes some minutes and is done only once`;
  const names = [source, headers].map((deb) => `${deb.name}=${deb.version}`);
  const make = async (system: MountedSystem, draft: string): Promise<void> => {
    system.write(UNSIGNED.path, UNSIGNED.content);
    try {
      await system.run("dkms", ["build", ...dkmsArguments(module)], { log, signal });
    } catch (error) {
      if (!(error instanceof ToolError)) throw error;
      const tail = system.read(`/var/lib/dkms/zfs/${version}/build/make.log`)?.split("\n").slice(-15).join("\n");
      throw new GharialError("module-failed", `ZFS ${version} does not compile for Linux ${kernel}`, {
        cause: tail ?? error,
        hint: "Name a kernel that this ZFS supports.",
      });
    }
    renameSync(system.resolve(builtFolder(module)), draft);
  };
  await buildOnce({ result: join(folder, RESULT), names, installShare: 0.05, message, make }, archive, context);
}

/** Leaves the system as if its own dkms had compiled the module. */
async function installZfsModule(module: ZfsModule, system: MountedSystem, operation: Operation): Promise<void> {
  if (!system.exists(`/var/lib/dkms/zfs/${module.version}/source`)) {
    await system.run("dkms", ["add", "-m", "zfs", "-v", module.version], operation);
  }
  copyTree(join(module.folder, RESULT), system.makeFolder(builtFolder(module)));
  system.write(UNSIGNED.path, UNSIGNED.content);
  await system.run("dkms", ["install", ...dkmsArguments(module)], operation);
  system.remove(UNSIGNED.path);
}

/** Holds dkms back while `install` brings the packages, and then gives it the modules. It builds any others itself. */
export async function withZfsModules(
  modules: readonly ZfsModule[],
  system: MountedSystem,
  operation: Operation,
  install: () => Promise<void>,
): Promise<void> {
  if (modules.length === 0) return install();
  system.write(NO_AUTOINSTALL, "");
  await install();
  for (const module of modules) await installZfsModule(module, system, operation);
  system.remove(NO_AUTOINSTALL);
  const others = readdirSync(system.resolve("/usr/src")).filter(
    (name) => !name.startsWith("zfs-") && system.exists(`/usr/src/${name}/dkms.conf`),
  );
  for (const { kernel } of modules) {
    for (const name of others) {
      await system.run("dkms", ["install", name.replace(/-(?=\d)/, "/"), "-k", kernel], operation);
    }
  }
}

/** The compiled `.ko` files, which may be compressed. */
export function moduleFiles({ architecture, folder }: ZfsModule): string {
  return join(folder, RESULT, architecture.machine, "module");
}

function builtFolder({ version, kernel }: ZfsModule): string {
  return `/var/lib/dkms/zfs/${version}/${kernel}`;
}

function dkmsArguments({ version, kernel }: ZfsModule): string[] {
  return ["-m", "zfs", "-v", version, "-k", kernel];
}
