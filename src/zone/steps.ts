// What fills an empty zone: the installer's transfers and configuration, without disks, kernel or loader.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { throwProblems } from "../base/errors.js";
import { temporaryFolder } from "../base/files.js";
import type { Operation } from "../base/log.js";
import type { MountedSystem } from "../base/sandbox.js";
import { settleAll } from "../base/scope.js";
import { configureKeymap, configureLocale } from "../configure/locale.js";
import { packagesForSettings } from "../configure/packages.js";
import { applySettings } from "../configure/settings.js";
import { configureAutologin } from "../configure/users.js";
import type { Checkpoint } from "../engine/checkpoint.js";
import { transferStepName } from "../install/steps/transfer.js";
import type { ParentState } from "../ips/linked/parent.js";
import type { ManifestDocument } from "../manifest/document.js";
import { loadManifest } from "../manifest/load.js";
import type { ManifestInput } from "../manifest/schema/manifest.js";
import { planTransfers } from "../transfer/plan.js";
import type { Transfer } from "../transfer/transfer.js";
import { equip } from "./equip.js";
import { describeMismatches, mismatches, type Software } from "./versions.js";

/** A zone has no devices to manage and no clock to set. */
const OF_A_MACHINE = ["udev", "systemd-timesyncd"];
const CONSOLE = { "console-getty": "--noclear --keep-baud 115200,57600,38400,9600 -" };

export interface ZonePlan {
  readonly document: ManifestDocument;
  readonly transfers: readonly Transfer[];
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
  const suite = software.find((entry) => entry.type === "deb")?.suite ?? "trixie";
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
  return { document, transfers };
}

/** `makeTarget` is called once the downloads have succeeded. */
export function zoneSteps({ document, transfers }: ZonePlan, makeTarget: () => Promise<MountedSystem>): Checkpoint[] {
  let made: Promise<MountedSystem> | undefined;
  const target = (): Promise<MountedSystem> => (made ??= makeTarget());
  return [
    {
      name: "download",
      description: "Downloading packages",
      async run({ log, signal, progress }): Promise<void> {
        for (const transfer of transfers) await transfer.download?.({ log, signal, progress });
      },
    },
    {
      name: "target",
      description: "Making the zone's root",
      run: async () => {
        await target();
      },
    },
    ...transfers.map(
      (transfer, index): Checkpoint => ({
        name: transferStepName(document.manifest, index),
        description: "Installing software",
        estimate: transfer.estimate,
        run: async ({ log, signal, progress }) => transfer.install(await target(), { log, signal, progress }),
      }),
    ),
    {
      name: "configure",
      description: "Configuring the zone",
      async run({ log, signal }): Promise<void> {
        const context = { system: await target(), document, operation: { log, signal } };
        await settleAll([configureLocale(context), configureKeymap(context)]);
        for (const transfer of transfers) transfer.writeSecrets?.(context.system);
        await applySettings(context);
        configureAutologin(context, CONSOLE);
        equip(context.system);
        for (const transfer of transfers) await transfer.review?.(context.system, context.operation);
      },
    },
  ];
}
