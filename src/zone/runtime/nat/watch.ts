// Puts our table back when a reload of the host's firewall has flushed it. A table with the flag `owner` would be
// spared, but a ruleset saved with `nft list ruleset` could then not be loaded, and the table would end with the daemon.
import { describeError } from "../../../base/errors.js";
import type { Operation } from "../../../base/log.js";
import { findTool, type RunningTool, start } from "../../../base/run.js";
import { applyNat } from "./apply.js";
import { forwardingFingerprint } from "./forwarding.js";
import { TABLE } from "./names.js";

/** `nft monitor` does not say when it has begun to listen, so the table is checked soon after, and then now and then. */
const FIRST_CHECK_MS = 1000;
const LATER_CHECKS_MS = 60_000;

export class NatWatch implements AsyncDisposable {
  #monitor: RunningTool | undefined;
  #fingerprint = "";
  #nextCheck = 0;
  #repairs = Promise.resolve();
  #isRepairWaiting = false;

  constructor(private readonly operation: Operation) {}

  /** The daemon calls this at each of its rounds. `isNeeded` says whether any of its zones is behind NAT. */
  check(isNeeded: boolean): void {
    if (!isNeeded || !findTool("nft")) {
      this.#monitor?.kill();
      return;
    }
    if (!this.#monitor) this.#startMonitor();
    const fingerprint = forwardingFingerprint();
    const isDue = performance.now() >= this.#nextCheck;
    if (isDue) this.#nextCheck = performance.now() + LATER_CHECKS_MS;
    if (isDue || fingerprint !== this.#fingerprint) this.#repair();
    this.#fingerprint = fingerprint;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#monitor?.kill();
    await this.#repairs;
  }

  #startMonitor(): void {
    const onLine = (line: string): void => {
      if (line.includes(` ip ${TABLE}`)) this.#repair();
    };
    const onEnd = (): void => {
      this.#monitor = undefined;
    };
    // It has no log, since it repeats every change that anyone makes.
    this.#monitor = start("nft", ["monitor"], { onLine, accept: "any" });
    this.#monitor.result.then(onEnd, onEnd);
    this.#nextCheck = performance.now() + FIRST_CHECK_MS;
    this.#repair();
  }

  /** One reload is many lines, and needs one repair after the last of them. */
  #repair(): void {
    if (this.#isRepairWaiting) return;
    this.#isRepairWaiting = true;
    this.#repairs = this.#repairs.then(async () => {
      this.#isRepairWaiting = false;
      await applyNat(this.operation).catch((error: unknown) => {
        this.operation.log?.warning(`cannot restore the zones' NAT: ${describeError(error)}`);
      });
    });
  }
}
