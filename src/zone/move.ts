import { mkdirSync } from "node:fs";
import { GharialError } from "../base/errors.js";
import { Scope } from "../base/scope.js";
import { syncFileSystem } from "../base/syscalls.js";
import { Draft } from "./config/draft.js";
import { zonepathOf } from "./config/model.js";
import { copyFiles, removeFiles } from "./files.js";
import type { ZoneHost } from "./host.js";
import { clearLeftovers } from "./runtime/instance.js";
import { requireSafeZonepath } from "./verify.js";
import { makeZonepath, occupancyOf, refuseMountsIn, rootOf } from "./zonepath.js";
import { removeIfEmpty } from "../base/files.js";

/** A zone on datasets only gets a new mount point. A plain folder is copied first, so that one copy is always whole. */
export async function moveZone(host: ZoneHost, name: string, zonepath: string): Promise<void> {
  using _lock = await host.lock(name);
  const { config, installation } = host.inState(name, "move", "installed");
  const draft = new Draft(config);
  draft.set("zonepath", zonepath);
  const [from, to] = [zonepathOf(config), zonepathOf(draft.config)];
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
