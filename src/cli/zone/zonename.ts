import { readIfPresent } from "../../base/files.js";
import type { CommandMain } from "../command.js";
import { print } from "../output.js";
import { createParser, parse } from "../parser.js";

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context).description("Print the name of the zone that this runs in, or `global`.");
  if (await parse(parser, args)) print(readIfPresent("/run/gharial/zone/name")?.trim() ?? "global");
  return 0;
};
