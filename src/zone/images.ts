// The zones of a system, as the children of its package image.
import { existsSync, realpathSync } from "node:fs";
import { describeError, GharialError, InterruptedError } from "../base/errors.js";
import { isRoot } from "../base/host.js";
import type { Operation } from "../base/log.js";
import { MountNamespace, type MountSpec } from "../base/namespace.js";
import { type Run, run } from "../base/run.js";
import { Scope } from "../base/scope.js";
import { Tree } from "../base/tree.js";
import { type Environment, EnvironmentList } from "../be/list.js";
import { holdDataset } from "../be/snapshots.js";
import { openSystem, type System } from "../be/system.js";
import { ZoneEnvironmentList } from "../be/zones.js";
import { readMounts } from "../block/mounts.js";
import type { ChildImage, ChildImages, UnreachableChild } from "../ips/linked/children.js";
import { deviceOfSystem } from "../storage/backends.js";
import { mountPlanned } from "../storage/layout.js";
import type { Pool } from "../storage/pool.js";
import { zonepathOf } from "./config/model.js";
import { hostKeyOf, THIS_MACHINE } from "./host.js";
import { activeZones } from "./runtime/record.js";
import { execArguments } from "./runtime/runc.js";
import { type StoredZone, ZoneStore } from "./store.js";
import { rootOf } from "./zonepath.js";

/** The host's `pkg` resolves a zone's links itself. The kernel follows none, even one that the zone makes meanwhile. */
const GUARD = "remount,bind,nosymfollow,nosuid,nodev";

/** The boot environment that is mounted somewhere, and the system that it belongs to. */
interface MountedHost {
  readonly system: System;
  readonly list: EnvironmentList;
  readonly zones: ZoneEnvironmentList;
  readonly environment: Environment;
}

/** Mounts the installed zones of the system at `root`: the running one, or a boot environment that is mounted there. */
export async function openZoneImages(root: string, operation: Operation): Promise<ChildImages> {
  await using scope = new Scope();
  const tree = new Tree(root);
  const reachable: ChildImage[] = [];
  const unreachable: UnreachableChild[] = [];
  let namespace: MountNamespace | undefined;
  let host: Promise<MountedHost> | undefined;

  const open = async ({ config, installation }: StoredZone): Promise<ChildImage> => {
    if (!isRoot()) throw new GharialError("not-root", "only root can enter a zone");
    const path = rootOf(zonepathOf(config));
    const child = { name: `zone:${config.name}`, path };
    namespace ??= scope.use(await MountNamespace.create());
    if (installation?.folder === undefined) {
      if (!tree.exists(path)) throw new GharialError("no-such-root", `there is no folder ${tree.resolve(path)}`);
      const mounted = namespace.makeFolder("root");
      await mountOneGuarded(namespace, { source: tree.resolve(path) }, mounted);
      const inside = root === "/" ? runnerFor(THIS_MACHINE, config.name, undefined) : undefined;
      return { ...child, root: mounted, isCloned: false, run: inside };
    }
    const { system, list, zones, environment } = await (host ??= openMountedHost(root, scope, operation));
    const { dataset } = zones.activeIn(installation.folder, environment.facts.uuid) ?? {};
    if (dataset === undefined) {
      throw new GharialError("no-zone-be", `it has no boot environment that belongs to ${environment.name}`);
    }
    scope.use(holdDataset(system.pool, dataset, "it"));
    const mounted = await mountGuarded(system.pool, dataset, namespace);
    return { ...child, root: mounted, isCloned: true, run: runnerFor(hostKeyOf(system, list), config.name, dataset) };
  };

  for (const zone of new ZoneStore(tree).all().filter(({ installation }) => installation?.state === "installed")) {
    try {
      reachable.push(await open(zone));
    } catch (error) {
      if (!(error instanceof GharialError) || error instanceof InterruptedError) throw error;
      unreachable.push({ name: `zone:${zone.config.name}`, reason: describeError(error) });
    }
  }
  const held = scope.move();
  const close = async (): Promise<void> => {
    // The mounts must go before the pool that was opened after them.
    await namespace?.[Symbol.asyncDispose]();
    await held[Symbol.asyncDispose]();
  };
  return { reachable, unreachable, [Symbol.asyncDispose]: close };
}

/** Mounts a zone's boot environment so that no symbolic link in it can lead the host's commands outside. */
export async function mountGuarded(pool: Pool, dataset: string, namespace: MountNamespace): Promise<string> {
  const root = namespace.makeFolder("root");
  await mountPlanned(await pool.planMounts(dataset), root, (spec, at) => mountOneGuarded(namespace, spec, at));
  return root;
}

async function mountOneGuarded(namespace: MountNamespace, spec: MountSpec, at: string): Promise<void> {
  await namespace.mount(spec, at);
  await namespace.run("mount", ["-o", GUARD, "--", namespace.innerPath(at)]);
}

async function openMountedHost(root: string, scope: Scope, operation: Operation): Promise<MountedHost> {
  const mountpoint = realpathSync(root);
  const elsewhere = new GharialError("no-pool", `${root} is not a boot environment whose pool can be opened from here`);
  const device = await deviceOfSystem(readMounts().findLast((mount) => mount.mountpoint === mountpoint));
  if (device === undefined || !existsSync(device)) throw elsewhere;
  const system: System = scope.use(await openSystem(device, operation));
  const list = await EnvironmentList.read(system);
  const { dataset } = (await system.pool.mounts()).findLast((mount) => mount.mountpoint === mountpoint) ?? {};
  const environment = list.all.find((one) => one.dataset === dataset);
  if (!environment) throw elsewhere;
  return { system, list, environment, zones: new ZoneEnvironmentList(list.inventory) };
}

/** Nothing, unless the zone runs from these very files. */
function runnerFor(host: string, name: string, dataset: string | undefined): Run | undefined {
  const zone = activeZones().find((one) => one.host === host && one.name === name && one.dataset === dataset);
  if (zone?.state !== "running") return undefined;
  return (command, args, options) => run("runc", execArguments(zone.id, [command, ...args]), options);
}
