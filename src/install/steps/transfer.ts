import { MiB } from "../../base/size.js";
import type { Checkpoint, CheckpointContext } from "../../engine/index.js";
import type { Transfer, TransferContext } from "../../transfer/transfer.js";
import { IN_TARGET, openSite, PLAN } from "../keys.js";
import type { InstallPlan } from "../plan.js";

const DOWNLOAD_BYTES_PER_SECOND = 20 * MiB;

export function downloadStep({ downloadSize }: InstallPlan): Checkpoint {
  return {
    name: "download",
    description: "Downloading packages",
    estimate: 0.5 + downloadSize / DOWNLOAD_BYTES_PER_SECOND,
    cache: "prepare",
    reads: [PLAN],
    run: (context) => forEachTransfer(context, "downloadSize", (transfer, part) => transfer.download?.(part)),
  };
}

export function transferStep({ transfers }: InstallPlan): Checkpoint {
  return {
    name: "transfer",
    description: "Installing software",
    estimate: transfers.reduce((sum, { estimate }) => sum + estimate, 0),
    cache: "keep",
    reads: IN_TARGET,
    async run(context): Promise<void> {
      const { system } = await openSite(context);
      await forEachTransfer(context, "estimate", (transfer, part) => {
        context.log.info(`installing ${transfer.description}`);
        return transfer.install(system, part);
      });
    },
  };
}

/** Gives each transfer a share of the step's progress, in proportion to `weight`. */
async function forEachTransfer(
  { data, log, signal, progress }: CheckpointContext,
  weight: "downloadSize" | "estimate",
  work: (transfer: Transfer, context: TransferContext) => Promise<void> | undefined,
): Promise<void> {
  const { transfers } = data.get(PLAN);
  const total = transfers.reduce((sum, transfer) => sum + transfer[weight], 0) || 1;
  let done = 0;
  for (const transfer of transfers) {
    const report = (percent: number, message?: string): void => {
      progress((100 * done + percent * transfer[weight]) / total, message);
    };
    await work(transfer, { log, signal, progress: report });
    done += transfer[weight];
  }
}
