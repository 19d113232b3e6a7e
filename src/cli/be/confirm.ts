import { openSystem } from "../../be/system.js";
import { confirmTrial } from "../../update/trial/confirm.js";
import type { CommandMain } from "../command.js";
import { print } from "../output.js";
import { createParser, parse } from "../parser.js";

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context).description(
    "Confirm the update that this machine runs on trial, and wait for the trial's other checks.",
  );
  if (!(await parse(parser, args))) return 0;
  await using system = await openSystem(undefined, { log: context.log, signal: context.signal });
  print(`${await confirmTrial(system)} has passed its trial, and is now the default.`);
  return 0;
};
