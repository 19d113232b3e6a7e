import { existsSync } from "node:fs";
import type { Operation } from "../base/log.js";
import { run } from "../base/run.js";
import { Tree } from "../base/tree.js";
import { keyboardFile } from "../configure/locale.js";
import { LIVE_IMAGE, lackedByMedium } from "../transfer/live.js";

/** The machine that the installer runs on. Only a live one is ever changed or restarted. */
export class Machine {
  readonly isLive = existsSync(`${LIVE_IMAGE}/usr`);

  /** Whether a live medium is without this package, so that its own system cannot be given what needs it. */
  lacks(name: string): boolean {
    return this.isLive && lackedByMedium([name]).length > 0;
  }

  /** So that a password is typed on the keys that will be used to log in. */
  async useKeymap(keymap: string, operation: Operation): Promise<void> {
    if (!this.isLive || this.lacks("console-setup")) return;
    new Tree("/").writeThrough("/etc/default/keyboard", keyboardFile(keymap));
    await run("setupcon", ["--keyboard-only", "--force"], operation);
  }

  async shutDown(how: "reboot" | "poweroff", operation: Operation): Promise<void> {
    if (this.isLive) await run("systemctl", ["--no-block", how], operation);
  }
}
