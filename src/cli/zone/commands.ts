import type { CommandTable } from "../command.js";

export const zoneCommands: CommandTable = {
  zonecfg: { summary: "Configure a zone", load: () => import("./zonecfg.js") },
  zoneadm: { summary: "Install, boot, halt, clone and move zones", load: () => import("./zoneadm.js") },
  zlogin: { summary: "Enter a zone, or its console", load: () => import("./zlogin.js") },
  zonename: { summary: "Print the name of this zone", load: () => import("./zonename.js") },
};
