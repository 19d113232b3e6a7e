// What fills an empty zone: the installer's transfers and configuration, without disks, kernel or loader.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { throwProblems } from "../base/errors.js";
import { temporaryFolder } from "../base/files.js";
import type { Operation } from "../base/log.js";
import type { MountedSystem } from "../base/sandbox.js";
import { packagesForSettings } from "../configure/settings.js";
import { configureAutologin } from "../configure/units.js";
import { configureContext, configureLanguage, configureSystem } from "../install/steps/configure.js";
import { type JobStep, runSteps } from "../install/steps/step.js";
import { type SoftwareServices, softwareSteps } from "../install/steps/transfer.js";
import type { ParentState } from "../ips/linked/parent.js";
import type { ManifestDocument } from "../manifest/document.js";
import { loadManifest } from "../manifest/load.js";
import type { ManifestInput } from "../manifest/schema/manifest.js";
import { platformOf } from "../platform/index.js";
import { planTransfers } from "../transfer/plan.js";
import type { Transfer } from "../transfer/transfer.js";
import { equip } from "./files.js";
import { describeMismatches, mismatches, type Software } from "./versions.js";

/** A zone has no devices to manage and no clock to set. */
const OF_A_MACHINE = ["udev", "systemd-timesyncd"];
const CONSOLE = { "console-getty": "--noclear --keep-baud 115200,57600,38400,9600 -" };

export interface ZonePlan {
  readonly document: ManifestDocument;
  readonly transfers: readonly Transfer[];
  /** The folder that holds the downloads. */
  readonly cache: string;
}

export async function loadGiven(
  manifest: ManifestInput,
  profiles: readonly string[] | undefined,
): Promise<ManifestDocument> {
  using folder = temporaryFolder();
  const file = join(folder.path, "default-zone.yaml");
  writeFileSync(file, JSON.stringify(manifest, undefined, 2));
  return await loadManifest(file, { profiles });
}

export interface ZonePlanOptions extends Operation {
  readonly name: string;
  readonly cache: string;
  readonly host: Software;
  readonly parent?: ParentState | undefined;
}

/** Resolves the packages, and writes nothing but the cache. */
export async function planZone(given: ManifestDocument, options: ZonePlanOptions): Promise<ZonePlan> {
  const { name, cache, host, parent, log, signal } = options;
  const { software, system, checkpoints, zones, target } = given.manifest;
  const refused = Object.entries({ checkpoints, zones }).filter(([, entries]) => entries.length > 0);
  throwProblems(refused.map(([key]) => given.problem([key], `a zone's manifest cannot have ${key}`)));
  if (target.disks.length > 0) log?.warning(`${given.file}: a zone has no disks, so the target is left out`);

  const document = given.with({ name });
  const { suite } = platformOf({ software }).release;
  const requiredPackages = packagesForSettings(system, suite).filter((one) => !OF_A_MACHINE.includes(one));
  const held = suite === host.suite ? host.packages : undefined;
  const transfers = await planTransfers({
    document,
    cache,
    requiredPackages,
    held,
    parent,
    forZone: true,
    log,
    signal,
  });
  const packages = transfers.flatMap((transfer) => transfer.packages.map((one) => [one.name, one.version] as const));
  const differing = mismatches({ suite, packages: Object.fromEntries(packages) }, host);
  if (differing.length > 0)
    log?.warning(`the zone cannot have all the host's versions, and gets ${describeMismatches(differing)}`);
  return { document, transfers, cache };
}

export interface FillOptions extends Operation {
  /** Makes and mounts the zone's empty root. It is called once the downloads have succeeded. */
  readonly makeRoot: () => Promise<MountedSystem>;
  /** Hands the zone over, as the final step. */
  readonly finish?: () => Promise<void> | void;
}

export async function fillZone(plan: ZonePlan, { makeRoot, finish, log, signal }: FillOptions): Promise<void> {
  let root: MountedSystem | undefined;
  const target = { open: async () => ({ system: (root ??= await makeRoot()) }) };
  const steps = [...softwareSteps(plan.document.manifest, rootStep), configureStep];
  if (finish) steps.push({ name: "finish", description: "Flushing the zone", final: true, run: finish });
  await runSteps(steps, { plan, target }, { log, signal });
}

const rootStep: JobStep<SoftwareServices> = {
  name: "target",
  description: "Making the zone's root",
  async run({ target }, context): Promise<void> {
    await target.open(context);
  },
};

const configureStep: JobStep<SoftwareServices> = {
  name: "configure",
  description: "Configuring the zone",
  async run(services, context): Promise<void> {
    const zone = await configureContext(services, context);
    await configureLanguage(zone);
    await configureSystem(zone, services.plan.transfers);
    configureAutologin(zone, CONSOLE);
    equip(zone.system);
  },
};
