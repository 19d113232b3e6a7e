import { sha256 } from "../../base/hash.js";
import { sourceDate } from "../../base/host.js";
import { packageVersion } from "../../base/package.js";
import { MiB } from "../../base/size.js";
import { hostnameOf } from "../../configure/network.js";
import { type Checkpoint, type CheckpointContext, digestPath, type InputContext } from "../../engine/index.js";
import type { Manifest } from "../../manifest/schema/manifest.js";
import { explainFullCache } from "../../transfer/full-cache.js";
import type { Transfer } from "../../transfer/transfer.js";
import { DOWNLOADED, IN_TARGET, openSite, PLAN } from "../keys.js";
import type { InstallPlan } from "../plan.js";

const DOWNLOAD_BYTES_PER_SECOND = 20 * MiB;

export function downloadStep(plan?: InstallPlan): Checkpoint {
  return {
    name: "download",
    description: "Downloading packages",
    estimate: 0.5 + (plan?.downloadSize ?? 0) / DOWNLOAD_BYTES_PER_SECOND,
    cache: "prepare",
    reads: [PLAN, DOWNLOADED],
    async run(context): Promise<void> {
      const { transfers, downloadSize } = context.data.get(PLAN);
      let done = 0;
      for (const transfer of transfers) {
        await download(transfer, context, (percent, message) => {
          context.progress((100 * done + percent * transfer.downloadSize) / (downloadSize || 1), message);
        });
        done += transfer.downloadSize;
      }
    },
  };
}

/** A step for each entry of `software`, so that a changed overlay does not install the packages again. */
export function transferSteps(manifest: Manifest, plan?: InstallPlan): Checkpoint[] {
  return manifest.software.map((entry, index) => ({
    name: transferStepName(manifest, index),
    description: entry.type === "cpio" && entry.source ? `Copying ${entry.source}` : "Installing software",
    estimate: plan?.transfers[index]?.estimate,
    cache: "keep",
    cacheName: "transfer",
    reads: [...IN_TARGET, DOWNLOADED],
    inputs: (context) => inputsOf(transferAt(index, context), context),
    // Package scripts see the name, but few keep it.
    localInputs: () => (entry.type === "deb" ? { system: { hostname: hostnameOf(manifest) } } : undefined),
    showsLocalInputs: (context) => transferAt(index, context).showsHostname?.() ?? false,
    async run(context): Promise<void> {
      const { log, signal, progress } = context;
      const transfer = transferAt(index, context);
      await download(transfer, context, (_percent, message) => progress(0, message));
      const { system } = await openSite(context);
      log.info(`installing ${transfer.description}`);
      await transfer.install(system, { log, signal, progress });
    },
  }));
}

/** The last is `transfer`, so that all software is in place after that step. */
export function transferStepName({ software }: Manifest, index: number): string {
  return index === software.length - 1 ? "transfer" : `transfer-${index + 1}`;
}

/** After a resume, the packages may be others than were downloaded, or may have been pruned since. */
async function download(
  transfer: Transfer,
  context: CheckpointContext,
  progress: CheckpointContext["progress"],
): Promise<void> {
  const { data, log, signal } = context;
  if (data.get(DOWNLOADED).has(transfer)) return;
  await transfer.download?.({ log, signal, progress }).catch((error: unknown) => {
    throw explainFullCache(error, data.get(PLAN).cache);
  });
  data.get(DOWNLOADED).add(transfer);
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

function transferAt(index: number, { data }: InputContext): Transfer {
  const transfer = data.get(PLAN).transfers[index];
  if (!transfer) throw new Error("a plan has a transfer for each entry of software");
  return transfer;
}
