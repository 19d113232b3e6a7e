// A boot environment that a zone mounts for itself. The host mounts it in the folder that it shares with the zone.
import { GharialError } from "../base/errors.js";
import { run } from "../base/run.js";
import { Scope } from "../base/scope.js";
import { claim, type MountOptions } from "../be/mount.js";
import type { ZoneEnvironment } from "../be/zones.js";
import { readMounts } from "../block/mounts.js";
import type { EnvironmentView } from "./environment-view.js";
import { mountLasting } from "./runtime/file-systems.js";
import { IdMap } from "./runtime/idmap.js";
import { type ActiveZone, idBaseOf } from "./runtime/record.js";
import { execArguments } from "./runtime/runc.js";
import { detach, GUEST_FOLDER, stagingOf } from "./runtime/staging.js";

/** Returns the mount point, as the zone sees it. */
export async function mountForCaller(
  view: EnvironmentView,
  environment: ZoneEnvironment,
  options: MountOptions,
): Promise<string> {
  const { name, dataset } = environment;
  const { id } = callerOf(view);
  const staging = stagingOf(id);
  using _claim = await claim(view.system, environment);
  staging.makeFolder("sources", 0o700);
  const [source, shared] = [staging.makeFolder(`sources/be-${name}`), staging.makeFolder(`guest/mnt/${name}`)];
  await using undo = new Scope();
  undo.defer(() => [shared, source].forEach(detach));
  await mountLasting(view.host, view.system.pool, dataset, source);
  using map = await IdMap.create(idBaseOf(id));
  map.bind(source, shared, { readOnly: options.readOnly });
  const { mountpoint = `${GUEST_FOLDER}/mnt/${name}` } = options;
  if (options.mountpoint !== undefined) {
    const command = ["mount", "--mkdir", "--rbind", "--", `${GUEST_FOLDER}/mnt/${name}`, mountpoint];
    await run("runc", execArguments(id, command), view.host.operation);
  }
  undo.move();
  return mountpoint;
}

export async function unmountForCaller(
  view: EnvironmentView,
  { name }: ZoneEnvironment,
  force: boolean,
): Promise<boolean> {
  const { id, init } = callerOf(view);
  const staging = stagingOf(id);
  const inside = readMounts(init.pid);
  const own = inside.find(({ mountpoint }) => mountpoint === `${GUEST_FOLDER}/mnt/${name}`);
  for (const { mountpoint } of inside.filter(
    (other) => other !== own && other.source === own?.source && other.root === own.root,
  )) {
    const command = ["umount", "--recursive", ...(force ? ["--lazy"] : []), "--", mountpoint];
    await run("runc", execArguments(id, command), view.host.operation);
  }
  for (const path of [`guest/mnt/${name}`, `sources/be-${name}`]) detach(staging.resolve(path));
  return own !== undefined;
}

function callerOf({ host, caller = "" }: EnvironmentView): ActiveZone {
  const zone = host.findActive(caller);
  if (zone) return zone;
  throw new GharialError("wrong-state", "the zone is not running");
}
