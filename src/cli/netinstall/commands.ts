import type { CommandTable } from "../command.js";

export const netinstallCommands: CommandTable = {
  installadm: {
    summary: "Manage and run the services that install machines over the network",
    load: () => import("./installadm.js"),
  },
};
