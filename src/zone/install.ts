import { Scope } from "../base/scope.js";
import { InstallCache } from "../install/cache.js";
import { requireHost, softwareJobs } from "../install/host.js";
import { Image, metadataOf } from "../ips/image/image.js";
import { stateForChild } from "../ips/linked/sync.js";
import { loadManifest } from "../manifest/load.js";
import { secretsOf } from "../manifest/secrets.js";
import { defaultManifest } from "./default-manifest.js";
import { beginInstallation, mountZone, type Unfinished } from "./files.js";
import type { ZoneHost } from "./host.js";
import { fillZone, loadGiven, planZone } from "./steps.js";
import { requireFit } from "./verify.js";
import { softwareOf } from "./versions.js";

export interface ZoneInstallOptions {
  /** By default, the least Debian from the host's archives. */
  readonly manifest?: string;
  readonly profiles?: readonly string[];
  /** Keeps its files in a plain folder, which does not follow the host's boot environments. */
  readonly noDataset?: boolean;
}

export async function installZone(host: ZoneHost, name: string, options: ZoneInstallOptions): Promise<void> {
  const { manifest, profiles, noDataset } = options;
  const { log, signal } = host.operation;
  using _lock = await host.lock(name);
  const zone = host.inState(name, "install", "configured");
  await requireFit(host, zone, { empty: true });
  const { tree } = host.store;
  const document = await (manifest === undefined
    ? loadGiven(defaultManifest(tree), profiles)
    : loadManifest(manifest, { profiles }));
  for (const secret of secretsOf(document.manifest)) log?.conceal(secret);
  await requireHost([...softwareJobs(document.manifest), "zone-install"]);
  if (!noDataset && !(await host.system())) {
    log?.warning("this machine has no boot environments, so the zone is a plain folder and will not roll back");
  }

  const cache = new InstallCache();
  using _hold = await cache.hold(signal);
  log?.progress(0, "Choosing packages");
  const parent = metadataOf(tree.root) === undefined ? undefined : stateForChild(`zone:${name}`, Image.open(tree.root));
  const plan = await planZone(document, { name, cache: cache.folder, host: softwareOf(tree), parent, log, signal });
  await using mounts = new Scope();
  let unfinished: Unfinished | undefined;
  await fillZone(plan, {
    async makeRoot() {
      unfinished = await beginInstallation(host, zone.config, { plain: noDataset });
      return mountZone(host, zone.config, unfinished.environment, mounts);
    },
    finish: () => unfinished?.finish(),
    log,
    signal,
  });
}
