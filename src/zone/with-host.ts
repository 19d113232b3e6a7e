// The zones that an install manifest names.
import { randomUUID } from "node:crypto";
import { GharialError, InputErrors } from "../base/errors.js";
import { isWithin } from "../base/files.js";
import { Logger, type Operation } from "../base/log.js";
import { MountNamespace } from "../base/namespace.js";
import { required } from "../base/parse.js";
import { MountedSystem } from "../base/sandbox.js";
import { decodeText, readBounded } from "../base/text.js";
import { createZoneEnvironment, ZoneEnvironmentList } from "../be/zones.js";
import { digestPath } from "../engine/digest.js";
import type { PlannedZones, ZoneInstaller, ZoneParent } from "../install/plan.js";
import { fileInputs } from "../install/steps/configure.js";
import type { ManifestDocument } from "../manifest/document.js";
import { loadManifest } from "../manifest/load.js";
import { manifestSchema } from "../manifest/schema/manifest.js";
import { secretsOf } from "../manifest/secrets.js";
import { platformOf } from "../platform/index.js";
import { mountTree } from "../storage/layout.js";
import { poolTypeOf, rootPoolOf } from "../target/pools.js";
import { fetchSmallFile } from "../transfer/archive/source.js";
import type { TransferContext } from "../transfer/transfer.js";
import { type ZoneConfig, zonepathOf } from "./config/model.js";
import { MAX_SCRIPT_SIZE } from "./config/syntax.js";
import { configFromScript } from "./configure.js";
import { fillZone, loadGiven, planZone, type ZonePlan } from "./steps.js";
import { ZoneStore } from "./store.js";
import { obstacles } from "./verify.js";

interface Planned extends ZonePlan {
  readonly config: ZoneConfig;
}

/** Finds the files for a zone that names no manifest of its own. */
type LookUp = (zone: string) => Promise<{ readonly manifest?: string; readonly profiles: readonly string[] }>;

export const planZones: ZoneInstaller = zoneInstaller(() => Promise.resolve({ profiles: [] }));

export function zoneInstaller(lookUp: LookUp): ZoneInstaller {
  return (document, options) => plan(document, options, lookUp);
}

async function plan(
  document: ManifestDocument,
  { cache, transfers, log, signal }: Parameters<ZoneInstaller>[1],
  lookUp: LookUp,
): Promise<PlannedZones> {
  const packages = transfers.flatMap((transfer) =>
    transfer.packages.map(({ name, version }) => [name, version] as const),
  );
  const suite = document.manifest.software.find((entry) => entry.type === "deb")?.suite;
  const root = rootPoolOf(document.manifest.target);
  const { title, openZfs } = platformOf(document.manifest).release;
  if (/^2\.[01]$/.test(openZfs) && root && poolTypeOf(root) === "zfs") {
    throw new InputErrors([document.problem(["zones"], `zones need OpenZFS 2.2, and ${title} has ${openZfs}`)]);
  }
  const host = { suite, packages: Object.fromEntries(packages) };
  const zones: Planned[] = [];
  for (const [index, { name, manifest }] of document.manifest.zones.entries()) {
    const config = await readConfig(document, index, zones, { log, signal });
    const found = await lookUp(name);
    const file = manifest === undefined ? found.manifest : document.hostPath(manifest);
    const own = await (file === undefined ? likeHost(document, found.profiles) : loadManifest(file, found));
    for (const secret of secretsOf(own.manifest)) log?.conceal(secret);
    zones.push({ config, ...(await planZone(own, { name, cache, host, log, signal })) });
  }
  return {
    transfers: zones.flatMap((zone) => zone.transfers),
    inputs: await Promise.all(zones.map((zone) => inputsOf(zone, signal))),
    async install(into, { progress, ...operation }): Promise<void> {
      // An earlier try may have left some.
      for (const pool of new Set([into.pool, into.finalPool])) {
        for (const { dataset } of (await ZoneEnvironmentList.read(pool)).of(into.parent)) await pool.destroy(dataset);
      }
      for (const [index, zone] of zones.entries()) {
        const share: TransferContext["progress"] = (percent, message = "") =>
          progress((100 * index + percent) / zones.length, `${zone.config.name}: ${message}`);
        await installOne(zone, into, { ...operation, progress: share });
      }
    },
  };
}

/** With the content of each file that the zone's manifest names, so that a resume notices an edit. */
async function inputsOf({ config, document, transfers }: Planned, signal?: AbortSignal): Promise<object> {
  const paths = transfers.flatMap(({ inputs }) => inputs.paths);
  return {
    config,
    manifest: document.manifest,
    software: transfers.map(({ inputs }) => inputs.data),
    content: await Promise.all(paths.map((path) => digestPath(path, signal))),
    files: await fileInputs(document.manifest.system.files, document),
  };
}

async function readConfig(
  document: ManifestDocument,
  index: number,
  earlier: readonly Planned[],
  operation: Operation,
): Promise<ZoneConfig> {
  const { name, source } = required(document.manifest.zones[index], "the zone");
  const place = document.locate(source);
  try {
    const bytes =
      place instanceof URL
        ? await fetchSmallFile({ url: place, proxy: document.manifest.proxy }, operation)
        : readBounded(place, MAX_SCRIPT_SIZE);
    const config = await configFromScript(name, decodeText(bytes).text, source);
    const own = zonepathOf(config);
    const others = earlier.map((zone) => zonepathOf(zone.config));
    const overlaps = others.some((other) => isWithin(own, other) || isWithin(other, own));
    const [obstacle = overlaps ? "its zonepath overlaps another zone's" : undefined] = obstacles(config);
    if (obstacle !== undefined) throw new GharialError("zone-unfit", obstacle);
    return config;
  } catch (cause) {
    if (!(cause instanceof GharialError) || cause.code === "interrupted") throw cause;
    throw new InputErrors([document.problem(["zones", index], `the zone ${name} cannot be installed`, { cause })]);
  }
}

/** The host's archives, time zone and locale, and none of its packages, users or files. */
async function likeHost(document: ManifestDocument, profiles: readonly string[]): Promise<ManifestDocument> {
  const { software, system, proxy } = document.manifest;
  const base = software[0]?.type === "deb" ? { ...software[0], install: [], debs: [] } : { type: "deb" };
  const { timezone, locale } = system;
  const settings = await loadGiven(
    { name: "zone", software: [{ type: "deb" }], system: { timezone, locale } },
    profiles,
  );
  // The paths of its keys start from the host's manifest.
  return document.with(manifestSchema.parse({ ...settings.manifest, proxy, software: [base] }));
}

async function installOne(
  zone: Planned,
  { pool, finalPool, parent, system }: ZoneParent,
  context: TransferContext,
): Promise<void> {
  const { config } = zone;
  const { log, signal, progress } = context;
  await using namespace = await MountNamespace.create();
  const inner = new Logger();
  inner.addHandler({
    log: ({ level, message }) => log?.log(level, message),
    progress: ({ percent, message }) => progress(percent, message),
  });
  const makeRoot = async (): Promise<MountedSystem> => {
    const name = (await ZoneEnvironmentList.read(finalPool)).freeName(config.name);
    const { dataset } = await createZoneEnvironment(pool, { folder: config.name, name, facts: { parent, active: 1 } });
    return new MountedSystem(namespace, await mountTree(pool, dataset, namespace, { log, signal, shared: false }));
  };
  await fillZone(zone, { makeRoot, log: inner, signal });
  system.makeFolder(zonepathOf(config), 0o700);
  new ZoneStore(system).write({
    config,
    installation: { state: "installed", uuid: randomUUID(), folder: config.name },
  });
}
