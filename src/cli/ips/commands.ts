import type { CommandTable } from "../command.js";

export const ipsCommands: CommandTable = {};
