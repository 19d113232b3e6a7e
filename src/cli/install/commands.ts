import type { CommandTable } from "../command.js";

export const installCommands: CommandTable = {
  check: { summary: "Validate a manifest, offline", load: () => import("./check.js") },
  run: { summary: "Boot an image in QEMU, on this terminal", load: () => import("./run.js") },
};
