import type { Command } from "commander";
import { Store } from "../../netinstall/store.js";
import type { CommandMain } from "../command.js";
import { createParser, parse } from "../parser.js";
import { defineEntries } from "./entries.js";
import { defineQueries } from "./queries.js";
import { defineServing } from "./serving.js";
import { defineServices } from "./services.js";

/** Adds a subcommand, whose options the caller then chains on. */
// eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- the options chained on settle it
export type Define = <Flags>(
  syntax: string,
  summary: string,
  action: (store: Store, flags: Flags, operands: string[]) => unknown,
) => Command;

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context)
    .description("Manage and run the services that install machines over the network.")
    .option("--store <folder>", "where they are kept (default: $GHARIAL_INSTALLADM, or /srv/installadm)")
    .configureHelp({ showGlobalOptions: true });
  const define: Define = (syntax, summary, action) => {
    const command = parser.command(syntax).description(summary);
    return command.action(async () => {
      await action(new Store(parser.opts<{ store?: string }>().store), command.opts<never>(), command.args);
    });
  };
  for (const defineGroup of [defineServices, defineEntries, defineQueries, defineServing]) defineGroup(define, context);
  await parse(parser, args);
  return 0;
};
