import { formatSize } from "../../base/size.js";
import type { TransferContext } from "../transfer.js";

const STEPS = 20;

/** Counts bytes, and reports them each time that another twentieth is done. */
export function byteMeter(activity: string, total: number, { progress }: TransferContext): (bytes: number) => void {
  let [done, reported] = [0, 0];
  return (bytes) => {
    done += bytes;
    const step = Math.floor(STEPS * Math.min(1, done / Math.max(total, 1)));
    if (step === reported) return;
    reported = step;
    progress((100 * step) / STEPS, `${activity}: ${formatSize(done)} of ${formatSize(Math.max(total, done))}`);
  };
}
