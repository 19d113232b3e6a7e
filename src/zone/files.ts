// A zone's files, in a boot environment of its own or in a plain folder, and the few that Gharial adds to them.
import { randomUUID } from "node:crypto";
import { chmodSync, chownSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { GharialError } from "../base/errors.js";
import { makeFolders } from "../base/files.js";
import type { Operation } from "../base/log.js";
import { MountNamespace } from "../base/namespace.js";
import { packagePath } from "../base/package.js";
import { run } from "../base/run.js";
import { MountedSystem } from "../base/sandbox.js";
import { Scope } from "../base/scope.js";
import { syncFileSystem } from "../base/syscalls.js";
import type { Tree } from "../base/tree.js";
import { exclusively, sweep } from "../be/change.js";
import { EnvironmentList } from "../be/list.js";
import { claim } from "../be/mount.js";
import { activateZone, createZoneEnvironment, type ZoneEnvironment, ZoneEnvironmentList } from "../be/zones.js";
import { mountTree } from "../storage/layout.js";
import { type ZoneConfig, zonepathOf } from "./config/model.js";
import type { ZoneHost } from "./host.js";
import { GUEST_FOLDER, GUEST_PROGRAMS } from "./runtime/staging.js";
import type { StoredZone, ZoneStore } from "./store.js";
import { makeZonepath, refuseMountsIn, rootOf } from "./zonepath.js";

export async function activeEnvironment(host: ZoneHost, folder: string): Promise<ZoneEnvironment> {
  return activeIn(await EnvironmentList.read(await host.requireSystem()), folder);
}

export function activeIn(list: EnvironmentList, folder: string): ZoneEnvironment {
  const found = new ZoneEnvironmentList(list.inventory).activeIn(folder, list.current.facts.uuid);
  if (found) return found;
  throw new GharialError("no-zone-be", `it has no boot environment that belongs to ${list.current.name}`, {
    hint: "`beadm list -z ZONE` shows those that it has. `uninstall` lets you start again.",
  });
}

/** A zone's files, in a private namespace that ends with `scope`. */
export async function mountZone(
  host: ZoneHost,
  config: ZoneConfig,
  environment: ZoneEnvironment | undefined,
  scope: Scope,
): Promise<MountedSystem> {
  const namespace = scope.use(await MountNamespace.create());
  const root = environment
    ? await mountTree((await host.requireSystem()).pool, environment.dataset, namespace, {
        ...host.operation,
        shared: false,
      })
    : await namespace.mount({ source: rootOf(zonepathOf(config)) });
  return new MountedSystem(namespace, root);
}

export async function mountInstalled(
  host: ZoneHost,
  { config, installation }: StoredZone,
  scope: Scope,
): Promise<MountedSystem> {
  const folder = installation?.folder;
  return mountZone(host, config, folder === undefined ? undefined : await activeEnvironment(host, folder), scope);
}

export interface Beginning {
  /** Keeps its files in a plain folder, even where there is a pool. */
  readonly plain?: boolean;
  /** They are in the plain folder already, and `uninstall` must not be told to clear them away. */
  readonly hasFiles?: boolean;
  readonly uuid?: string;
  /** Gives the snapshot that it is a clone of. It is called under the pool's lock. */
  readonly origin?: (zones: ZoneEnvironmentList) => Promise<string>;
}

/** A zone that is `incomplete` until `finish` is called. */
export interface Unfinished {
  readonly environment: ZoneEnvironment | undefined;
  readonly finish: () => Promise<void>;
}

export async function beginInstallation(host: ZoneHost, config: ZoneConfig, beginning: Beginning): Promise<Unfinished> {
  const { plain, uuid = randomUUID(), origin } = beginning;
  const system = plain ? undefined : await host.system();
  const folder = system && freeFolder(host.store, config.name);
  const note = (state: "incomplete" | "installed"): void =>
    host.store.write({ config, installation: { state, uuid, folder } });
  const zonepath = zonepathOf(config);
  if (!system || folder === undefined) {
    if (!beginning.hasFiles) note("incomplete");
    makeZonepath(zonepath);
    makeFolders(rootOf(zonepath), 0o755);
    const finish = (): Promise<void> => {
      syncFileSystem(rootOf(zonepath));
      note("installed");
      return Promise.resolve();
    };
    return { environment: undefined, finish };
  }

  // It is not active yet, so a new boot environment of the host takes no half of it along.
  const environment = await exclusively(
    system,
    async (list) => {
      note("incomplete");
      makeZonepath(zonepath);
      const snapshot = await origin?.(new ZoneEnvironmentList(list.inventory));
      return createZoneEnvironment(system.pool, {
        folder,
        facts: { parent: list.current.facts.uuid },
        origin: snapshot,
      });
    },
    { wait: true },
  );
  const finish = async (): Promise<void> => {
    await system.pool.commit({ files: true });
    await exclusively(system, () => activateZone(system.pool, environment), { wait: true });
    await system.pool.commit();
    note("installed");
  };
  return { environment, finish };
}

/** A zone that was renamed keeps its folder, so another of its old name needs a new one. */
function freeFolder(store: ZoneStore, name: string): string {
  const taken = new Set(store.all().map(({ installation }) => installation?.folder));
  let folder = name;
  for (let count = 1; taken.has(folder); count++) folder = `${name.slice(0, 58)}-${count}`;
  return folder;
}

/** Gives each of the zone's boot environments that belong to the host's current one to `change`, unless one is in use. */
export async function changeEnvironments(
  host: ZoneHost,
  folder: string,
  change: (environment: ZoneEnvironment) => Promise<unknown>,
): Promise<void> {
  const system = await host.requireSystem();
  const work = async (list: EnvironmentList): Promise<void> => {
    const zones = new ZoneEnvironmentList(list.inventory);
    const own = zones.of(list.current.facts.uuid).filter((environment) => environment.folder === folder);
    await using claims = new Scope();
    for (const { name, dataset } of own) claims.use(await claim(system, { name: `zbe://${folder}/${name}`, dataset }));
    for (const environment of own) await change(environment);
    await sweep(system);
    await system.pool.commit();
  };
  await exclusively(system, work, { wait: true });
}

/** Copies the content of one folder into another. The top's extended attributes stay behind: a pool's tag is one. */
export async function copyFiles(from: string, to: string, operation: Operation): Promise<void> {
  const entries = readdirSync(from).map((name) => join(from, name));
  if (entries.length > 0)
    await run("cp", ["--archive", "--reflink=auto", "--target-directory", to, "--", ...entries], operation);
  const { uid, gid, mode } = statSync(from);
  chownSync(to, uid, gid);
  chmodSync(to, mode & 0o7777);
}

export async function removeFiles(folder: string, operation: Operation): Promise<void> {
  refuseMountsIn(folder);
  await run("rm", ["--recursive", "--force", "--one-file-system", "--", folder], operation);
}

/** These units make the keys that an install or a clone leaves out, at the first boot. */
const KEY_UNITS = {
  "gharial-host-keys.service": "multi-user.target",
  "gharial-snakeoil.service": "sysinit.target",
  "gharial-identity.service": "sysinit.target",
};

/** Adds the little that a zone has of Gharial. */
export function equip(zone: Tree): void {
  for (const name of GUEST_PROGRAMS) zone.symlink(`/usr/local/bin/${name}`, `${GUEST_FOLDER}/${name}`);
  addKeyUnits(zone);
}

export function addKeyUnits(zone: Tree): void {
  for (const [unit, target] of Object.entries(KEY_UNITS)) {
    const text = readFileSync(packagePath("system/install/files/usr/lib/systemd/system", unit));
    zone.write(`/etc/systemd/system/${unit}`, text);
    zone.symlink(`/etc/systemd/system/${target}.wants/${unit}`, `../${unit}`);
  }
}
