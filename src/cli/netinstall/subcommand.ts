import type { Command } from "commander";
import { Store } from "../../netinstall/store.js";

/** Adds a subcommand, whose options the caller then chains on. */
// eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- the options chained on settle it
export type Define = <Flags>(
  syntax: string,
  summary: string,
  action: (store: Store, flags: Flags, ...operands: string[]) => unknown,
) => Command;

export function subcommandsOf(parser: Command): Define {
  return (syntax, summary, action) => {
    const command = parser.command(syntax).description(summary);
    return command.action(async () => {
      await action(new Store(parser.opts<{ store?: string }>().store), command.opts<never>(), ...command.args);
    });
  };
}
