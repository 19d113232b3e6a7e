// A detached zone is a plain folder, so that any tool can carry it to any host, whatever that one's pool.
import { randomUUID } from "node:crypto";
import { existsSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { GharialError } from "../base/errors.js";
import { removeFile, writeFileAtomic } from "../base/files.js";
import { required } from "../base/parse.js";
import type { MountedSystem } from "../base/sandbox.js";
import { Scope } from "../base/scope.js";
import { syncFileSystem } from "../base/syscalls.js";
import { Tree } from "../base/tree.js";
import { amend } from "../be/list.js";
import { formatPins } from "../transfer/deb/resolve.js";
import { refreshLists, upgradePackages } from "../transfer/deb/upgrade.js";
import { zonepathOf } from "./config/model.js";
import { type Detached, DETACHED_FILE, formatDetached, isDetached, readDetached } from "./detached.js";
import {
  activeEnvironment,
  beginInstallation,
  changeEnvironments,
  copyFiles,
  equip,
  mountInstalled,
  mountZone,
  removeFiles,
} from "./files.js";
import type { ZoneHost } from "./host.js";
import { clearLeftovers } from "./runtime/instance.js";
import { visit } from "./runtime/visit.js";
import { requireFit, requireSafeZonepath, type Verdict, verify } from "./verify.js";
import { describeMismatches, isNewerInZone, type Mismatch, mismatches, type Software, softwareOf } from "./versions.js";
import { makeZonepath, refuseMountsIn, rootOf } from "./zonepath.js";

const PINS = "/etc/apt/preferences.d/gharial-attach";

export interface AttachOptions {
  /** Takes the zone as it is, even one that was never detached. */
  readonly force?: boolean;
  /** Brings its packages up to the host's versions. */
  readonly update?: boolean;
}

/** Returns what `attach -n` reads. A dry run changes nothing. */
export async function detachZone(host: ZoneHost, name: string, dryRun: boolean): Promise<string> {
  using _lock = await host.lock(name);
  const zone = host.inState(name, "detach", "installed");
  const { config } = zone;
  const { uuid, folder } = required(zone.installation, "the zone's installation");
  const zonepath = zonepathOf(config);
  const root = rootOf(zonepath);
  await using mounts = new Scope();
  if (!dryRun) await clearLeftovers(host, name);
  const system = await mountInstalled(host, zone, mounts);
  const description = formatDetached({ config, uuid, ...softwareOf(system) });
  if (dryRun) return description;

  requireSafeZonepath(host, name, zonepath);
  refuseMountsIn(root);
  if (folder !== undefined) {
    await changeEnvironments(host, folder, () => Promise.resolve());
    makeZonepath(zonepath);
    // Only a mount point, or the copy of a detach that was cut short.
    await removeFiles(root, host.operation);
    mkdirSync(root);
    await copyFiles(system.root, root, host.operation);
    syncFileSystem(root);
  }
  writeFileAtomic(join(zonepath, DETACHED_FILE), description, { mode: 0o600 });
  await mounts[Symbol.asyncDispose]();
  host.store.write({ config });
  if (folder === undefined) return description;

  // The copy takes the place of the active one. The others cannot travel, and stay behind as orphans.
  const { pool } = await host.requireSystem();
  const active = await activeEnvironment(host, folder);
  await changeEnvironments(host, folder, (environment) =>
    environment.dataset === active.dataset
      ? pool.destroy(active.dataset)
      : amend({ pool }, environment, { parent: randomUUID() }),
  );
  return description;
}

export async function attachZone(host: ZoneHost, name: string, { force, update }: AttachOptions): Promise<void> {
  using _lock = await host.lock(name);
  const zone = host.inState(name, "attach", "configured");
  const zonepath = zonepathOf(zone.config);
  const root = rootOf(zonepath);
  await requireFit(host, zone);
  if (!existsSync(root)) throw new GharialError("not-detached", `there is no ${root} to attach`);
  refuseMountsIn(root);
  const detached = force && !isDetached(zonepath) ? undefined : readDetached(zonepath);
  const ofHost = softwareOf(host.store.tree);
  const problem = force ? undefined : await versionProblem(softwareOf(new Tree(root)), ofHost, update);
  if (problem) throw problem;

  const isTaken = host.store.all().some(({ installation }) => installation && installation.uuid === detached?.uuid);
  const hasPool = (await host.system()) !== undefined;
  const prepare = async (system: MountedSystem): Promise<void> => {
    equip(system);
    if (update) await updateTo(ofHost, system, name, host);
  };
  await using mounts = new Scope();
  // A plain folder is the only copy, so it must never be an incomplete zone, which `uninstall` would delete.
  if (!hasPool) await prepare(await mountZone(host, zone.config, undefined, mounts));
  const { environment, finish } = await beginInstallation(host, zone.config, {
    hasFiles: true,
    uuid: isTaken ? undefined : detached?.uuid,
  });
  if (environment) {
    const system = await mountZone(host, zone.config, environment, mounts);
    await copyFiles(root, system.root, host.operation);
    await prepare(system);
  }
  await finish();
  removeFile(join(zonepath, DETACHED_FILE));
  if (environment) await removeFiles(root, host.operation);
}

/** Whether this host could take the zone that `detach -n` described. */
export async function dryRunAttach(host: ZoneHost, detached: Detached): Promise<Verdict> {
  const installation = { state: "installed", uuid: detached.uuid } as const;
  const { errors, warnings } = await verify(host, { config: detached.config, installation });
  const problem = await versionProblem(detached, softwareOf(host.store.tree), false);
  return { errors: problem ? [...errors, [problem.message, problem.hint].join(". ")] : errors, warnings };
}

async function versionProblem(
  zone: Software,
  host: Software,
  updates: boolean = false,
): Promise<GharialError | undefined> {
  const differing = mismatches(zone, host);
  const newer: Mismatch[] = [];
  for (const mismatch of differing) if (await isNewerInZone(mismatch)) newer.push(mismatch);
  if (newer.length > 0) {
    return new GharialError("zone-newer", `the zone is ahead of this host: ${describeMismatches(newer)}`, {
      hint: "Update the host first, or attach the zone as it is with -F.",
    });
  }
  if (differing.length === 0 || updates) return undefined;
  return new GharialError("zone-older", `the zone is behind this host: ${describeMismatches(differing)}`, {
    hint: "Attach it with -u to update it, or as it is with -F.",
  });
}

async function updateTo(wanted: Software, system: MountedSystem, name: string, host: ZoneHost): Promise<void> {
  if (mismatches(softwareOf(system), wanted).length === 0) return;
  system.write(PINS, formatPins(wanted.packages));
  try {
    const run = await visit(system, name, host.operation);
    await refreshLists(run, host.operation);
    await upgradePackages(run, host.operation);
  } finally {
    system.remove(PINS);
  }
  const left = mismatches(softwareOf(system), wanted);
  if (left.length > 0)
    host.operation.log?.warning(`the zone's archives lack the host's versions: ${describeMismatches(left)}`);
}
