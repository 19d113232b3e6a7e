import type { CommandTable } from "../command.js";

export const beCommands: CommandTable = {};
