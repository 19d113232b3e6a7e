import type { CommandTable } from "../command.js";

export const beCommands: CommandTable = {
  update: { summary: "Update into a new boot environment", load: () => import("./update.js") },
  status: { summary: "Show what runs, what boots next and what failed", load: () => import("./status.js") },
  beadm: { summary: "Manage boot environments", load: () => import("./beadm.js") },
  mirror: { summary: "Mirror the system on a second disk, or replace a failed one", load: () => import("./mirror.js") },
  bootadm: { summary: "Manage the boot menu and the loader", load: () => import("./bootadm.js") },
};
