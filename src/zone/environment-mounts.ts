// A boot environment that a zone mounts for itself. The host mounts it in the folder that it shares with the zone.
import { GharialError } from "../base/errors.js";
import { run } from "../base/run.js";
import { Scope } from "../base/scope.js";
import { claim, type MountOptions, type UnmountOptions } from "../be/mount.js";
import type { ZoneEnvironment } from "../be/zones.js";
import { readMounts } from "../block/mounts.js";
import type { ZoneHost } from "./host.js";
import { mountLasting } from "./runtime/file-systems.js";
import { IdMap } from "./runtime/idmap.js";
import { type ActiveZone, idBaseOf } from "./runtime/record.js";
import { execArguments } from "./runtime/runc.js";
import { detach, GUEST_FOLDER, stagingOf } from "./runtime/staging.js";

/** Returns the mount point, as the zone sees it. */
export async function mountInside(
  host: ZoneHost,
  zone: string,
  environment: ZoneEnvironment,
  options: MountOptions,
): Promise<string> {
  const { name, dataset } = environment;
  const { id } = requireActive(host, zone);
  const staging = stagingOf(id);
  const system = await host.requireSystem();
  using _claim = await claim(system, environment);
  staging.makeFolder("sources", 0o700);
  const source = staging.makeFolder(`sources/be-${name}`);
  const shared = staging.makeFolder(`guest/mnt/${name}`);
  await using undo = new Scope();
  undo.defer(() => [shared, source].forEach(detach));
  await mountLasting(host, system.pool, dataset, source);
  using map = await IdMap.create(idBaseOf(id));
  map.bind(source, shared, { readOnly: options.readOnly });
  const { mountpoint = `${GUEST_FOLDER}/mnt/${name}` } = options;
  if (options.mountpoint !== undefined) {
    const command = ["mount", "--mkdir", "--rbind", "--", `${GUEST_FOLDER}/mnt/${name}`, mountpoint];
    await run("runc", execArguments(id, command), host.operation);
  }
  undo.move();
  return mountpoint;
}

export async function unmountInside(
  host: ZoneHost,
  zone: string,
  { name }: ZoneEnvironment,
  { force, ifMounted }: UnmountOptions,
): Promise<void> {
  const { id, init } = requireActive(host, zone);
  const staging = stagingOf(id);
  const inside = readMounts(init.pid);
  const own = inside.find(({ mountpoint }) => mountpoint === `${GUEST_FOLDER}/mnt/${name}`);
  for (const { mountpoint } of inside.filter(
    (other) => other !== own && other.source === own?.source && other.root === own.root,
  )) {
    const command = ["umount", "--recursive", ...(force ? ["--lazy"] : []), "--", mountpoint];
    await run("runc", execArguments(id, command), host.operation);
  }
  for (const path of [`guest/mnt/${name}`, `sources/be-${name}`]) detach(staging.resolve(path));
  if (!own && !ifMounted) throw new GharialError("be-not-mounted", `${name} is not mounted`);
}

function requireActive(host: ZoneHost, name: string): ActiveZone {
  const zone = host.findActive(name);
  if (zone) return zone;
  throw new GharialError("wrong-state", "the zone is not running");
}
