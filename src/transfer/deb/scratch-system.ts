import { existsSync, mkdirSync, renameSync } from "node:fs";
import { dirname, join } from "node:path";
import { makeFolders, removeTree } from "../../base/files.js";
import { waitForLock } from "../../base/lock.js";
import { MountNamespace } from "../../base/namespace.js";
import { run } from "../../base/run.js";
import { MountedSystem } from "../../base/sandbox.js";
import { Scope } from "../../base/scope.js";
import type { DebSoftware } from "../../manifest/schema/software.js";
import { releaseOf } from "../../platform/index.js";
import type { Release } from "../../platform/model.js";
import type { PlanContext, TransferContext } from "../transfer.js";
import { bootstrap } from "./bootstrap.js";
import type { HostApt } from "./host-apt.js";
import { resolvePackages } from "./resolve.js";
import { type DebPackage, DebStore } from "./store.js";

export const NO_AUTOINSTALL = "/etc/dkms/no-autoinstall";

/** Where packages come from, for a system that only serves to build something. */
export interface DebianArchive {
  readonly release: Release;
  readonly apt: HostApt;
  readonly cache: string;
  /** All the packages of the least system that has these. */
  resolve(names: readonly string[]): Promise<DebPackage[]>;
}

export function archiveOf(software: DebSoftware, apt: HostApt, context: PlanContext): DebianArchive {
  const lean = { ...software, install: [], recommends: false };
  const resolve: DebianArchive["resolve"] = (names) =>
    resolvePackages(apt, { software: lean, names, local: [] }, context);
  return { release: releaseOf(software.suite), apt, cache: context.cache, resolve };
}

export interface ScratchBuild {
  /** A folder of the cache. It appears whole or not at all. */
  readonly result: string;
  /** The packages that the build needs, and the share of the work that installing them is. */
  readonly names: readonly string[];
  readonly installShare: number;
  readonly message: string;
  /** Leaves the result at `draft`, which does not exist yet. */
  make(system: MountedSystem, draft: string): Promise<void>;
}

/** Makes the result in a throwaway Debian beside it, unless the cache has it. dkms builds nothing there unasked. */
export async function buildOnce(build: ScratchBuild, archive: DebianArchive, outer: TransferContext): Promise<void> {
  const { result, names, installShare, message } = build;
  const { apt, cache } = archive;
  const { log, signal } = outer;
  const folder = dirname(result);
  makeFolders(folder);
  using _lock = await waitForLock(folder, { signal });
  if (existsSync(result)) return;
  log?.info(message);
  const context = { log, signal, progress: (percent: number): void => outer.progress(percent * installShare, message) };
  const store = new DebStore(cache);
  const packages = await resolveAlone(archive, names, signal);
  await store.fetch(packages, apt, context);

  await using scope = new Scope();
  const root = join(folder, "scratch");
  const draft = `${result}.draft`;
  for (const leftover of [root, draft]) removeTree(leftover);
  scope.defer(() => removeTree(root));
  mkdirSync(root, { mode: 0o700 });
  mkdirSync(join(root, "system"));
  const system = new MountedSystem(scope.use(await MountNamespace.create()), join(root, "system"));
  system.write(NO_AUTOINSTALL, "");
  const { architecture } = apt;
  await bootstrap(system, { architecture, packages, automatic: ["apt"], store, hostname: "localhost" }, context);
  await build.make(system, draft);
  await run("sync", ["--file-system", draft], { log });
  renameSync(draft, result);
}

export async function resolveAlone(
  archive: DebianArchive,
  names: readonly string[],
  signal?: AbortSignal,
): Promise<DebPackage[]> {
  using _lock = await waitForLock(archive.apt.folder, { signal });
  return await archive.resolve(["apt", ...archive.release.basePackages, ...names]);
}
