// What can be done with a zone that is halted: clone it, move it and uninstall it.
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { GharialError } from "../base/errors.js";
import { removeFile, removeIfEmpty } from "../base/files.js";
import { Scope } from "../base/scope.js";
import { syncFileSystem } from "../base/syscalls.js";
import { Tree } from "../base/tree.js";
import { EnvironmentList } from "../be/list.js";
import { nextName } from "../be/names.js";
import { snapshotZone, ZoneEnvironmentList } from "../be/zones.js";
import { hostnameFrom, writeHostname } from "../configure/hostname.js";
import { forgetIdentity } from "../transfer/deb/identity.js";
import { Draft } from "./config/draft.js";
import { zonepathOf } from "./config/model.js";
import { DETACHED_FILE } from "./detached.js";
import {
  activeIn,
  addKeyUnits,
  beginInstallation,
  type Beginning,
  changeEnvironments,
  copyFiles,
  mountInstalled,
  mountZone,
  removeFiles,
} from "./files.js";
import type { ZoneHost } from "./host.js";
import { clearLeftovers } from "./runtime/instance.js";
import type { StoredZone } from "./store.js";
import { requireFit, requireSafeZonepath } from "./verify.js";
import { makeZonepath, occupancyOf, refuseMountsIn, rootOf } from "./zonepath.js";

export interface ZoneCloneOptions {
  /** Copies the files, even where they could be shared. */
  readonly copy?: boolean;
  /** A snapshot of the source, such as an earlier clone took. */
  readonly snapshot?: string;
}

export async function cloneZone(
  host: ZoneHost,
  name: string,
  sourceName: string,
  options: ZoneCloneOptions,
): Promise<void> {
  if (options.copy && options.snapshot !== undefined)
    throw new GharialError("usage", "a snapshot cannot be cloned by copying");
  using _lock = await host.lock(name);
  const zone = host.inState(name, "install", "configured");
  if (!host.store.find(sourceName)) throw new GharialError("no-such-zone", `there is no zone "${sourceName}" to clone`);
  using _source = sourceName === name ? undefined : await host.lock(sourceName);
  const source = host.inState(sourceName, `clone ${sourceName}`, "installed");
  await requireFit(host, zone, { empty: true });

  const folder = options.copy ? undefined : source.installation?.folder;
  if (folder === undefined && options.snapshot !== undefined)
    throw new GharialError("no-such-snapshot", `${sourceName} has no snapshots`);
  const origin = folder === undefined ? undefined : await chooseOrigin(host, folder, options.snapshot);
  const { environment, finish } = await beginInstallation(host, zone.config, { origin });
  await using scope = new Scope();
  if (!origin) {
    const from = await mountInstalled(host, source, scope);
    const to = await mountZone(host, zone.config, environment, scope);
    await copyFiles(from.root, to.root, host.operation);
  }
  const files = environment && scope.use(await (await host.requireSystem()).pool.open(environment.dataset));
  const tree = new Tree(files?.root ?? rootOf(zonepathOf(zone.config)));
  forgetIdentity(tree, { keepShared: true });
  addKeyUnits(tree);
  writeHostname(tree, hostnameFrom(name));
  await finish();
}

async function chooseOrigin(host: ZoneHost, folder: string, wanted: string | undefined): Promise<Beginning["origin"]> {
  const system = await host.requireSystem();
  const { pool } = system;
  const list = await EnvironmentList.read(system);
  const active = activeIn(list, folder);
  if (wanted === undefined)
    return async ({ labels }) => (await snapshotZone(pool, active, nextName("clone", labels))).name;
  const names = new ZoneEnvironmentList(list.inventory).snapshots.map(({ name }) => name);
  const spellings = [wanted, wanted.replace(`${pool.name}/`, ""), `${active.dataset}@${wanted.replace(/^@/, "")}`];
  const found = names.find((name) => spellings.includes(name) && name.split("/")[1] === folder);
  if (found !== undefined) return () => Promise.resolve(found);
  throw new GharialError("no-such-snapshot", `the source has no snapshot "${wanted}"`, {
    hint: "`beadm list -s -z ZONE` shows them.",
  });
}

/** A zone on datasets only gets a new mount point. A plain folder is copied first, so that one copy is always whole. */
export async function moveZone(host: ZoneHost, name: string, zonepath: string): Promise<void> {
  using _lock = await host.lock(name);
  const { config, installation } = host.inState(name, "move", "installed");
  const draft = new Draft(config);
  draft.set("zonepath", zonepath);
  const from = zonepathOf(config);
  const to = zonepathOf(draft.config);
  // Under another name, the zone's present path counts as taken too.
  requireSafeZonepath(host, "", to);
  const occupancy = occupancyOf(to);
  if (occupancy !== undefined) throw new GharialError("zone-unfit", occupancy);
  await clearLeftovers(host, name);
  refuseMountsIn(rootOf(from));

  const isPlain = installation?.folder === undefined;
  makeZonepath(to);
  if (isPlain) {
    await using undo = new Scope();
    mkdirSync(rootOf(to));
    undo.defer(() => removeFiles(rootOf(to), { ...host.operation, signal: undefined }));
    await copyFiles(rootOf(from), rootOf(to), host.operation);
    syncFileSystem(to);
    undo.move();
  }
  host.store.write({ config: draft.config, installation });
  if (isPlain) await removeFiles(rootOf(from), host.operation);
  for (const folder of [rootOf(from), from]) removeIfEmpty(folder);
}

/** The host's other boot environments keep the zone as they have it. */
export async function uninstallZone(host: ZoneHost, name: string): Promise<void> {
  using _lock = await host.lock(name);
  const zone = host.inState(name, "uninstall", "installed", "incomplete");
  const { config, installation: { folder } = {} } = zone;
  const zonepath = zonepathOf(config);
  await clearLeftovers(host, name);
  if (folder === undefined) {
    requireSafeZonepath(host, name, zonepath);
    refuseMountsIn(rootOf(zonepath));
    writeIncomplete(host, zone);
    await removeFiles(rootOf(zonepath), host.operation);
    removeFile(join(zonepath, DETACHED_FILE));
  } else {
    const { pool } = await host.requireSystem();
    await changeEnvironments(host, folder, ({ dataset }) => {
      writeIncomplete(host, zone);
      return pool.destroy(dataset);
    });
    // Files in it are those of a detached zone, whose attach was cut short.
    removeIfEmpty(rootOf(zonepath));
  }
  removeIfEmpty(zonepath);
  host.store.write({ config });
}

export async function markIncomplete(host: ZoneHost, name: string): Promise<void> {
  using _lock = await host.lock(name);
  writeIncomplete(host, host.inState(name, "mark it incomplete", "installed", "incomplete"));
}

function writeIncomplete(host: ZoneHost, { config, installation }: StoredZone): void {
  host.store.write({ config, installation: installation && { ...installation, state: "incomplete" } });
}
