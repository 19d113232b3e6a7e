import { GharialError } from "../base/errors.js";
import { Scope } from "../base/scope.js";
import { Tree } from "../base/tree.js";
import { nextName } from "../be/names.js";
import { EnvironmentList } from "../be/list.js";
import { snapshotZone, ZoneEnvironmentList } from "../be/zones.js";
import { hostnameFrom, writeHostname } from "../configure/network.js";
import { forgetIdentity } from "../transfer/deb/identity.js";
import { zonepathOf } from "./config/model.js";
import { addKeyUnits } from "./equip.js";
import { activeIn, type Beginning, beginInstallation, copyFiles, mountInstalled, mountZone } from "./files.js";
import type { ZoneHost } from "./host.js";
import { requireFit } from "./verify.js";
import { rootOf } from "./zonepath.js";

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
    const [from, to] = [
      await mountInstalled(host, source, scope),
      await mountZone(host, zone.config, environment, scope),
    ];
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
