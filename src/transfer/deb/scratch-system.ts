import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { removeTree } from "../../base/files.js";
import { waitForLock } from "../../base/lock.js";
import { MountNamespace } from "../../base/namespace.js";
import { MountedSystem } from "../../base/sandbox.js";
import { Scope } from "../../base/scope.js";
import type { DebSoftware } from "../../manifest/schema/software.js";
import { releaseOf } from "../../platform/index.js";
import type { Release } from "../../platform/model.js";
import type { PlanContext, TransferContext } from "../transfer.js";
import { bootstrap } from "./bootstrap.js";
import type { HostApt } from "./host-apt.js";
import { resolvePackages } from "./resolve.js";
import type { DebPackage } from "./store.js";
import { DebStore } from "./store.js";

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

/** Installs a throwaway Debian in `folder`, which the caller has locked. dkms builds nothing there unasked. */
export async function withScratchSystem(
  archive: DebianArchive,
  { names, folder }: { readonly names: readonly string[]; readonly folder: string },
  context: TransferContext,
  work: (system: MountedSystem) => Promise<void>,
): Promise<void> {
  const { apt, cache } = archive;
  const store = new DebStore(cache);
  const packages = await resolveAlone(archive, names, context.signal);
  await store.fetch(packages, apt, context);

  await using scope = new Scope();
  const root = join(folder, "scratch");
  const clear = (): void => removeTree(root);
  clear();
  scope.defer(clear);
  mkdirSync(root, { mode: 0o700 });
  mkdirSync(join(root, "system"));
  const system = new MountedSystem(scope.use(await MountNamespace.create()), join(root, "system"));
  system.write(NO_AUTOINSTALL, "");
  const { architecture } = apt;
  await bootstrap(system, { architecture, packages, automatic: ["apt"], store, hostname: "localhost" }, context);
  await work(system);
}

export async function resolveAlone(
  archive: DebianArchive,
  names: readonly string[],
  signal?: AbortSignal,
): Promise<DebPackage[]> {
  using _lock = await waitForLock(archive.apt.folder, { signal });
  return await archive.resolve(["apt", ...archive.release.basePackages, ...names]);
}
