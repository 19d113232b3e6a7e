import { lstatSync, readdirSync } from "node:fs";
import { join } from "node:path";
import type { Operation } from "../../base/log.js";
import { linesOf } from "../../base/parse.js";
import { MountedSystem } from "../../base/sandbox.js";
import { settleAll } from "../../base/scope.js";
import type { Tree } from "../../base/tree.js";
import { addReserves } from "../../be/reserves.js";
import type { DeviceStack } from "../../block/stack.js";
import { isOnLuks } from "../../keys/manifest.js";
import { hasFeature } from "../../keys/software.js";
import { architectureOfDisk } from "../../block/layout.js";
import { type FstabEntry, formatFstabEntry } from "../../block/mounts.js";
import { bootFstab } from "../../boot/pool.js";
import type { ConfigureContext } from "../../configure/context.js";
import { configureKeymap, configureLocale } from "../../configure/locale.js";
import { applySettings } from "../../configure/settings.js";
import { formatUnit } from "../../configure/units.js";
import { type CheckpointContext, digestPath } from "../../engine/index.js";
import type { ManifestDocument } from "../../manifest/document.js";
import type { FileSettings, User } from "../../manifest/schema/system.js";
import { sharedDatasetName } from "../../storage/layout.js";
import type { Pool } from "../../storage/pool.js";
import { rootOf, type TargetPlan } from "../../target/plan.js";
import { newReserves, reservesOf } from "../../target/populate.js";
import type { Transfer } from "../../transfer/transfer.js";
import type { InstallStep } from "./step.js";
import type { SoftwareServices } from "./transfer.js";

type MountedContext = ConfigureContext & { readonly system: MountedSystem };

const ORDINARY_IDS = { first: 1000, last: 59_999 };

export const localeStep: InstallStep = {
  name: "locale",
  description: "Compiling the locale and the keymap",
  estimate: 2,
  cache: "keep",
  inputs({ plan }): object {
    const { locale, localeCategories, keymap } = plan.document.manifest.system;
    return { system: { locale, localeCategories, keymap } };
  },
  run: async (services, context) => configureLanguage(await configureContext(services, context)),
};

export const configureStep: InstallStep = {
  name: "configure",
  description: "Configuring the system",
  async inputs({ plan }): Promise<object> {
    const { document } = plan;
    const { system, software, proxy } = document.manifest;
    // The passwords of the software's sources are written here.
    return { software, proxy, system: { ...system, files: await fileInputs(system.files, document) } };
  },
  async run(services, context): Promise<void> {
    const { destination, target, transfers } = services.plan;
    const mounted = await services.target.open(context);
    const { bootDisks, allDisks, pool, system } = mounted;
    const isImage = destination.kind === "image";
    const ofRoot = (await pool.fstab()).map((entry) => (isImage ? growingRoot(entry) : entry));
    const dataPools = await services.target.openDataPools(mounted, context);
    const ofData = await dataPoolFstab(dataPools);
    for (const dataPool of dataPools) await dataPool.openAtBoot?.(system);
    writeFstab(system, [...ofRoot, ...ofData, ...(await bootFstab(bootDisks[0]))]);
    addPlannedReserves(system, target, allDisks, context);
    // An image is often written to a larger disk. systemd-repart then grows the partition, at any boot.
    const growth = formatUnit([["Partition", { Type: architectureOfDisk(bootDisks[0]).rootPartitionType }]]);
    if (isImage) system.write("/etc/repart.d/50-root.conf", growth);
    const { document, operation } = await configureContext(services, context);
    const settings = document.manifest.system;
    const users = services.target.ownsSharedDatasets ? settings.users : await matchOldHomes(pool, settings.users);
    await configureSystem(
      { system, operation, document: document.with({ system: { ...settings, users } }) },
      transfers,
    );
  },
};

export async function configureContext(
  { plan, target }: SoftwareServices,
  context: CheckpointContext,
): Promise<MountedContext> {
  const { log, signal } = context;
  const { system } = await target.open(context);
  return { system, document: plan.document, operation: { log, signal } };
}

export async function configureLanguage(context: ConfigureContext): Promise<void> {
  await settleAll([configureLocale(context), configureKeymap(context)]);
}

/** Applies the manifest's settings, and what each source of software keeps out of its own cached step. */
export async function configureSystem(context: MountedContext, transfers: readonly Transfer[]): Promise<void> {
  for (const transfer of transfers) transfer.writeSecrets?.(context.system);
  await applySettings(context);
  for (const transfer of transfers) await transfer.review?.(context.system, context.operation);
}

/** The other systems of an existing ZFS pool may use its swap without encryption. */
function addPlannedReserves(system: Tree, target: TargetPlan, disks: DeviceStack, { log }: Operation): void {
  const root = rootOf(target);
  const isOurs = newReserves(target).length > 0 || isOnLuks(root);
  const encrypted = root.settings.encryption !== undefined && isOurs && hasFeature(system, "crypttab");
  const reserves = reservesOf(target).map((reserve) => ({
    role: reserve.role,
    partition: disks.partition(reserve).uuid,
  }));
  if (root.settings.encryption && !encrypted && reserves.length > 0) {
    const reason = isOurs ? "the system lacks systemd-cryptsetup" : "other boot environments may use them as they are";
    log?.warning(`swap and crash dumps are not encrypted, since ${reason}`);
  }
  addReserves(system, reserves, { encrypted });
}

/** A server should come up, and say what is wrong, even without its data. */
async function dataPoolFstab(pools: readonly Pool[]): Promise<FstabEntry[]> {
  const entries = (await Promise.all(pools.map((pool) => pool.fstab()))).flat();
  return entries.filter(({ mountpoint }) => mountpoint !== "/").map((entry) => withOption(entry, "nofail"));
}

function withOption(entry: FstabEntry, option: string): FstabEntry {
  return { ...entry, options: [...entry.options, option] };
}

function growingRoot(entry: FstabEntry): FstabEntry {
  return entry.mountpoint === "/" ? withOption(entry, "x-systemd.growfs") : entry;
}

/** The installer's entries come first, followed by any that an overlay brought. */
function writeFstab(system: Tree, entries: readonly FstabEntry[]): void {
  const others = linesOf(system.read("/etc/fstab")).filter((line) => !line.startsWith("# UNCONFIGURED"));
  system.write("/etc/fstab", [...entries.map(formatFstabEntry), ...others, ""].join("\n"));
  for (const { mountpoint, type } of entries) if (type !== "swap") system.makeFolder(mountpoint);
}

/** Some of `system.files` as inputs of a step: by path, and with the content of each `source`. */
export async function fileInputs(files: readonly FileSettings[], document: ManifestDocument): Promise<object> {
  const entries: [string, object][] = [];
  for (const { path, source, ...rest } of files) {
    entries.push([path, { ...rest, source: source && (await digestPath(document.hostPath(source))) }]);
  }
  return Object.fromEntries(entries);
}

/** Files know their owners by number. So a user gets the ids that own their old home, and a new user gets unused ids. */
export async function matchOldHomes(pool: Pool, users: readonly User[]): Promise<User[]> {
  const dataset = sharedDatasetName("/home");
  if (!(await pool.list()).datasets.some(({ name }) => name === dataset)) return [...users];
  await using files = await pool.open(dataset);
  const homes = readdirSync(files.root)
    .map((name) => ({ path: `/home/${name}`, stats: lstatSync(join(files.root, name)) }))
    .filter(({ stats }) => stats.isDirectory() && stats.uid >= ORDINARY_IDS.first && stats.uid <= ORDINARY_IDS.last);
  const taken = new Set(users.flatMap(({ uid }) => uid ?? []));
  let fresh = Math.max(ORDINARY_IDS.first - 1, ...homes.map(({ stats }) => stats.uid));
  return users.map((user) => {
    if (user.uid !== undefined) return user;
    const old = homes.find(
      ({ path, stats }) => path === (user.home ?? `/home/${user.name}`) && !taken.has(stats.uid),
    )?.stats;
    if (!old)
      do fresh++;
      while (taken.has(fresh));
    const uid = old?.uid ?? fresh;
    taken.add(uid);
    return { ...user, uid, gid: user.gid ?? old?.gid };
  });
}
