import { installLoader } from "../../boot/loader.js";
import type { Checkpoint } from "../../engine/index.js";
import { IN_TARGET, openSite } from "../keys.js";

export const bootStep: Checkpoint = {
  name: "boot",
  description: "Installing the boot loader",
  reads: IN_TARGET,
  async run(context): Promise<void> {
    const { log, signal } = context;
    const { bootDisks, system } = await openSite(context);
    for (const disk of bootDisks)
      await installLoader(disk, { root: system.root, namespace: system.namespace, log, signal });
  },
};
