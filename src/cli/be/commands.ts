import type { CommandTable } from "../command.js";

export const beCommands: CommandTable = {
  update: { summary: "Update into a new boot environment", load: () => import("./update.js") },
  rollback: { summary: "Go back to earlier software, and keep today's data", load: () => import("./rollback.js") },
  confirm: { summary: "Let an update that waits for it pass its trial", load: () => import("./confirm.js") },
  status: { summary: "Show what runs, what boots next and what failed", load: () => import("./status.js") },
  beadm: { summary: "Manage boot environments", load: () => import("./beadm.js") },
  mirror: { summary: "Mirror the system on a second disk, or replace a failed one", load: () => import("./mirror.js") },
  key: { summary: "List and change the ways to unlock an encrypted system", load: () => import("./key.js") },
  backup: { summary: "Save the system and its shared datasets in a file", load: () => import("./backup.js") },
  restore: { summary: "Make a saved system anew on a blank disk", load: () => import("./restore.js") },
  bootadm: { summary: "Manage the boot menu and the loader", load: () => import("./bootadm.js") },
  console: {
    summary: "Manage boot environments, updates and zones in a browser",
    load: () => import("../web/console.js"),
  },
};
