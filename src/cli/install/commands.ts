import type { CommandTable } from "../command.js";

export const installCommands: CommandTable = {};
