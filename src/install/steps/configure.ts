import { settleAll } from "../../base/scope.js";
import type { Tree } from "../../base/tree.js";
import { bootFstab } from "../../boot/format.js";
import { PARTITIONS } from "../../block/layout.js";
import { configureKeymap, configureLocale } from "../../configure/locale.js";
import { applySettings } from "../../configure/settings.js";
import { formatUnit } from "../../configure/unit-file.js";
import type { Checkpoint } from "../../engine/index.js";
import { type FstabEntry, formatFstabEntry } from "../../block/mounts.js";
import type { Pool } from "../../storage/pool.js";
import { reserveFstab } from "../../target/populate.js";
import { configureContext, IN_TARGET, openSite, PLAN, SITE } from "../keys.js";
import { matchOldHomes } from "../old-homes.js";
import { fileInputs } from "./inputs.js";

export const localeStep: Checkpoint = {
  name: "locale",
  description: "Compiling the locale and the keymap",
  estimate: 2,
  cache: "keep",
  reads: IN_TARGET,
  inputs({ data }): object {
    const { locale, localeCategories, keymap } = data.get(PLAN).document.manifest.system;
    return { system: { locale, localeCategories, keymap } };
  },
  async run(context): Promise<void> {
    const target = await configureContext(context);
    await settleAll([configureLocale(target), configureKeymap(target)]);
  },
};

export const configureStep: Checkpoint = {
  name: "configure",
  description: "Configuring the system",
  reads: IN_TARGET,
  async inputs({ data }): Promise<object> {
    const { document } = data.get(PLAN);
    const { system, software, proxy } = document.manifest;
    // The passwords of the software's sources are written here.
    return { software, proxy, system: { ...system, files: await fileInputs(system.files, document) } };
  },
  async run(context): Promise<void> {
    const { destination, target, transfers } = context.data.get(PLAN);
    const site = await openSite(context);
    const { bootDisks, allDisks, pool, system } = site;
    const isImage = destination.kind === "image";
    const ofRoot = (await pool.fstab()).map((entry) => (isImage ? growingRoot(entry) : entry));
    const dataPools = await context.data.get(SITE).openDataPools(site, context);
    const ofData = await dataPoolFstab(dataPools);
    for (const dataPool of dataPools) await importAtBoot(system, dataPool);
    writeFstab(system, [...ofRoot, ...ofData, ...(await bootFstab(bootDisks[0])), ...reserveFstab(target, allDisks)]);
    // An image is often written to a larger disk. systemd-repart then grows the partition, at any boot.
    const growth = formatUnit([["Partition", { Type: PARTITIONS.rootPool.type }]]);
    if (isImage) system.write("/etc/repart.d/50-root.conf", growth);
    for (const transfer of transfers) transfer.writeSecrets?.(system);
    const { document, ...others } = await configureContext(context);
    const settings = document.manifest.system;
    const users = context.data.get(SITE).ownsSharedDatasets
      ? settings.users
      : await matchOldHomes(pool, settings.users);
    await applySettings({ ...others, document: document.with({ system: { ...settings, users } }) });
    for (const transfer of transfers) await transfer.review?.(system, others.operation);
  },
};

/** A server should come up, and say what is wrong, even without its data. */
async function dataPoolFstab(pools: readonly Pool[]): Promise<FstabEntry[]> {
  const entries = (await Promise.all(pools.map((pool) => pool.fstab()))).flat();
  return entries.filter(({ mountpoint }) => mountpoint !== "/").map((entry) => withOption(entry, "nofail"));
}

/** It is the fstab that has a ZFS pool imported, and a pool whose datasets are all unmounted is not in it. */
async function importAtBoot(system: Tree, pool: Pool): Promise<void> {
  if (pool.type !== "zfs" || (await pool.fstab()).length > 0) return;
  const link = `/etc/systemd/system/local-fs.target.wants/gharial-zfs-import@${pool.uuid}.service`;
  system.symlink(link, "/usr/lib/systemd/system/gharial-zfs-import@.service");
}

function withOption(entry: FstabEntry, option: string): FstabEntry {
  return { ...entry, options: [...entry.options, option] };
}

function growingRoot(entry: FstabEntry): FstabEntry {
  return entry.mountpoint === "/" ? withOption(entry, "x-systemd.growfs") : entry;
}

/** Ours come first, followed by any that an overlay brought. */
function writeFstab(system: Tree, entries: readonly FstabEntry[]): void {
  const others = (system.read("/etc/fstab") ?? "").split("\n").filter((line) => !/^(# UNCONFIGURED|$)/.test(line));
  system.write("/etc/fstab", [...entries.map(formatFstabEntry), ...others, ""].join("\n"));
  for (const { mountpoint, type } of entries) if (type !== "swap") system.makeFolder(mountpoint);
}
