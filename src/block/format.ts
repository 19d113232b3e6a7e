import { setTimeout as sleep } from "node:timers/promises";
import type { Operation } from "../base/log.js";
import { run, ToolError } from "../base/run.js";

const TRIES = 20;
const PAUSE_MS = 100;

/**
 * Refusals that come before the first write, and that may not last. udev and btrfs claim a device for a moment to read
 * it, and mkfs.btrfs gives up if any other loop device is unmounted while it goes through the mounts.
 */
const PASSING = /Device or resource busy|apparently in use by the system|cannot check mount status/;

/** Runs `mkfs.*` or `mkswap` on devices that are ours to erase. */
export async function runFormatter(command: string, args: readonly string[], operation: Operation = {}): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      await run(command, args, operation);
      return;
    } catch (error) {
      const mayPass = error instanceof ToolError && PASSING.test(error.output);
      if (!mayPass || attempt === TRIES) throw error;
    }
    await sleep(PAUSE_MS);
  }
}
