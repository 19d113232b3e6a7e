// Builds the guest that does ZFS work for a machine without ZFS, from the same module as the installed system gets.
import { mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { GharialError } from "../../base/errors.js";
import { waitForLock } from "../../base/lock.js";
import type { MountedSystem } from "../../base/sandbox.js";
import type { DebSoftware } from "../../manifest/schema/software.js";
import { HOST } from "../../platform/index.js";
import { HELPER_FOLDER, helperScript } from "../../storage/zfs/helper/image.js";
import type { PlanContext, TransferContext } from "../transfer.js";
import { HostApt } from "./host-apt.js";
import { updateLists } from "./resolve.js";
import { archiveOf, buildOnce, type DebianArchive, resolveAlone } from "./scratch-system.js";
import { AptSources } from "./sources.js";
import {
  buildZfsModule,
  moduleFiles,
  withZfsComponent,
  ZFS_SOURCE,
  type ZfsModule,
  zfsModulesOf,
} from "./zfs-module.js";

const TOOLS = ["bindfs", "busybox", "cpio", "kmod", "xz-utils"];

/** For work on a pool that this machine did not install. Returns the helper's folder. */
export async function buildStandardHelper(entry: DebSoftware, context: PlanContext & TransferContext): Promise<string> {
  const software = withZfsComponent(entry);
  const apt = await HostApt.create(await AptSources.from(software, context), HOST, context.cache, context);
  {
    using _lock = await waitForLock(apt.folder, { signal: context.signal });
    await updateLists(apt, context);
  }
  const archive = archiveOf(software, apt, context);
  const packages = await resolveAlone(archive, [ZFS_SOURCE, HOST.guestKernelHeaders], context.signal);
  const [module] = zfsModulesOf(packages, HOST, context.cache);
  if (!module) throw new GharialError("no-zfs", `the archive has no kernel for ${HOST.guestKernelHeaders}`);
  await buildZfsModule(module, archive, context);
  return buildZfsHelper(module, archive, context);
}

/** Does nothing if the cache has it. The module must be built. */
export async function buildZfsHelper(
  module: ZfsModule,
  archive: DebianArchive,
  context: TransferContext,
): Promise<string> {
  const { kernel, source, folder } = module;
  const { log, signal } = context;
  const result = join(folder, HELPER_FOLDER);
  const message = "Building the helper guest for ZFS, which is done only once";
  const names = [...TOOLS, `linux-image-${kernel}`, `zfsutils-linux=${source.version}`];
  const make = async (system: MountedSystem, draft: string): Promise<void> => {
    mkdirSync(draft);
    const binds = [
      { source: dirname(helperScript("pack")), target: "/run/scripts" },
      { source: moduleFiles(module), target: "/run/module" },
      { source: draft, target: "/run/out", writable: true },
    ];
    await system.sandbox({ binds })("bash", ["/run/scripts/pack", kernel], { log, signal });
  };
  await buildOnce({ result, names, installShare: 1, message, make }, archive, context);
  return result;
}
