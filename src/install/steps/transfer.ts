import { sha256 } from "../../base/hash.js";
import { sourceDate } from "../../base/host.js";
import type { Operation } from "../../base/log.js";
import { packageVersion } from "../../base/package.js";
import { required } from "../../base/parse.js";
import { MountedSystem } from "../../base/sandbox.js";
import { MiB } from "../../base/size.js";
import { hostnameOf } from "../../configure/hostname.js";
import { type CheckpointContext, digestPath, type InputContext } from "../../engine/index.js";
import type { Manifest } from "../../manifest/schema/manifest.js";
import { explainFullCache } from "../../transfer/plan.js";
import type { Transfer } from "../../transfer/transfer.js";
import type { InstallPlan } from "../plan.js";
import type { JobStep } from "./step.js";

/** What the steps that install software need. A machine's root and a zone's both offer it. */
export interface SoftwareServices {
  readonly plan: Pick<InstallPlan, "document" | "transfers" | "cache">;
  readonly target: { open(context: CheckpointContext): Promise<{ readonly system: MountedSystem }> };
}

const DOWNLOAD_BYTES_PER_SECOND = 20 * MiB;

/**
 * The steps that every system begins with. `makeTarget` runs once the downloads have succeeded. Each entry of
 * `software` then has a step of its own, so that a changed overlay does not install the packages again.
 */
export function softwareSteps<Services extends SoftwareServices>(
  manifest: Manifest,
  makeTarget: JobStep<Services>,
): JobStep<Services>[] {
  const downloaded = new Set<Transfer>();
  const transfers = manifest.software.map((entry, index) => transferStep(manifest, entry, index, downloaded));
  return [downloadStep(downloaded), makeTarget, ...transfers];
}

/** The last entry's step is named `transfer`, so that all software is in place after that step. */
export function transferStepName({ software }: Manifest, index: number): string {
  return index === software.length - 1 ? "transfer" : `transfer-${index + 1}`;
}

function downloadStep(downloaded: Set<Transfer>): JobStep<SoftwareServices> {
  const sizeOf = (transfers: readonly Transfer[]): number => transfers.reduce((sum, one) => sum + one.downloadSize, 0);
  return {
    name: "download",
    description: "Downloading packages",
    estimate: ({ plan }) => 0.5 + sizeOf(plan.transfers) / DOWNLOAD_BYTES_PER_SECOND,
    cache: "prepare",
    async run({ plan }, context): Promise<void> {
      const total = sizeOf(plan.transfers) || 1;
      let done = 0;
      for (const transfer of plan.transfers) {
        await download(transfer, plan.cache, context, (percent, message) => {
          context.progress((100 * done + percent * transfer.downloadSize) / total, message);
        });
        downloaded.add(transfer);
        done += transfer.downloadSize;
      }
    },
  };
}

function transferStep(
  manifest: Manifest,
  entry: Manifest["software"][number],
  index: number,
  downloaded: ReadonlySet<Transfer>,
): JobStep<SoftwareServices> {
  const transferOf = ({ plan }: SoftwareServices): Transfer => required(plan.transfers[index], "a planned transfer");
  return {
    name: transferStepName(manifest, index),
    description: entry.type === "cpio" && entry.source ? `Copying ${entry.source}` : "Installing software",
    estimate: (services) => transferOf(services).estimate,
    cache: "keep",
    cacheName: "transfer",
    inputs: (services, context) => inputsOf(transferOf(services), context),
    // Package scripts see the host name, but few keep it.
    localInputs: () => (entry.type === "deb" ? { system: { hostname: hostnameOf(manifest) } } : undefined),
    showsLocalInputs: (services) => transferOf(services).showsHostname?.() ?? false,
    async run(services, context): Promise<void> {
      const { log, signal, progress } = context;
      const transfer = transferOf(services);
      // After a resume, the packages may be others than an earlier process downloaded, or may have been pruned since.
      if (!downloaded.has(transfer))
        await download(transfer, services.plan.cache, context, (_percent, message) => progress(0, message));
      const { system } = await services.target.open(context);
      log.info(`installing ${transfer.description}`);
      await transfer.install(system, { log, signal, progress });
    },
  };
}

async function download(
  transfer: Transfer,
  cache: string,
  { log, signal }: Operation,
  progress: CheckpointContext["progress"],
): Promise<void> {
  await transfer.download?.({ log, signal, progress }).catch((error: unknown) => {
    throw explainFullCache(error, cache);
  });
}

async function inputsOf({ inputs, packages }: Transfer, { signal }: InputContext): Promise<object> {
  return {
    packages: Object.fromEntries(packages.map(({ name, version }) => [name, version])),
    software: sha256(JSON.stringify(inputs.data)),
    content: await Promise.all(inputs.paths.map((path) => digestPath(path, signal))),
    // Another release may do the same step in another way.
    gharial: packageVersion(),
    sourceDate: sourceDate(),
  };
}
