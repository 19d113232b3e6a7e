import { type Command, Option } from "commander";
import { InputError } from "../../base/errors.js";
import { nonEmpty } from "../../base/parse.js";
import { BootEnvironments } from "../../be/environments.js";
import { parseFmri } from "../../be/names.js";
import type { CommandContext, CommandMain } from "../command.js";
import { print } from "../output.js";
import { collect, createParser, parse } from "../parser.js";
import { systemAccess } from "../pool-access.js";
import * as actions from "./beadm-actions.js";
import { list } from "./beadm-list.js";
import { withFailureLog } from "./logs.js";
import { POOL_OPTION, poolSpec } from "./shared.js";

/** The zones' daemon sets this when it runs us for a zone, whose arguments are not to be trusted. */
const CALLER = process.env.GHARIAL_ZONE || undefined;

export const main: CommandMain = (args, context) =>
  CALLER === undefined ? withFailureLog("beadm", context, () => dispatch(args, context)) : dispatch(args, context);

async function dispatch(args: readonly string[], context: CommandContext): Promise<number> {
  const parser = createParser(context).description(
    "Manage boot environments (BEs). A BE is NAME, be://POOL/NAME or zbe://ZONE/NAME.",
  );
  parser.option(...POOL_OPTION).enablePositionalOptions();
  let status = 0;

  // `-r` may stand before the subcommand or after it.
  const subcommand = (syntax: string, summary: string, action: actions.Action<never>): Command => {
    const command = parser.command(syntax).description(summary);
    return command.option(...POOL_OPTION).action(async () => {
      const { z, O, ...own } = command.opts<{ root?: string; z?: string[]; O?: boolean }>();
      const root = own.root ?? parser.opts<{ root?: string }>().root;
      if (CALLER !== undefined && root !== undefined) throw new InputError("usage", "a zone cannot name a pool");
      const pool = poolSpec(root);
      if (CALLER !== undefined || z || O || command.args[0]?.startsWith("zbe:")) {
        await using zones = await actions.openZoneEnvironments(pool, CALLER, context);
        const operands = [...(z ?? []).map((zone) => `zbe://${zone}/*`), ...command.args];
        status = (await action({ bes: zones, context }, operands, command.opts<never>())) ?? 0;
        return;
      }
      await using bes = await BootEnvironments.open({ pool, ...systemAccess(context) });
      // be://POOL/NAME leads to another pool, except where it names a copy that is yet to be made there.
      const name = command.name() === "create" && !command.args[0]?.includes("@") ? undefined : command.args[0];
      await using other = await actions.openOtherPool(
        { bes, context },
        name === undefined ? undefined : parseFmri(name).pool,
      );
      status = (await action({ bes: other ?? bes, pool, context }, command.args, command.opts<never>())) ?? 0;
    });
  };
  defineSubcommands(subcommand);
  if (args.length === 0) print(parser.helpInformation().trimEnd());
  else await parse(parser, args);
  return status;
}

/** The parser has made sure of the first operand. */
function named(action: actions.NamedAction<never>): actions.Action<never> {
  return (session, operands, options) => action(session, nonEmpty(operands, "operands"), options);
}

function defineSubcommands(add: (syntax: string, summary: string, action: actions.Action<never>) => Command): void {
  add("list [BE...]", "list BEs, by name or by pattern with * and ?", list)
    .option("-a", "show details, datasets and snapshots")
    .option("-d", "show datasets")
    .option("-s", "show snapshots")
    .option("-Z", "show the BEs of zones that belong to each")
    .option("-z <zone>", "list this zone's BEs instead", collect)
    .option("-H", "no headings, and fields separated by semicolons")
    .option("-o <attributes>", "show these, separated by commas, and sort by the first", collect)
    .option("-k <key>", "sort by date, name or space")
    .option("-K <key>", "the same, in reverse")
    .option("--exact", "count the space afresh, however long that takes")
    .addOption(new Option("--json", "print JSON, with all attributes").conflicts(["H", "o"]));
  add("create <BE[@snapshot]>", "clone a BE, or take a snapshot of one", named(actions.create))
    .option("-a", "activate it")
    .option("-t", "activate it for the next boot only")
    .option("-d <description>", "its title in the boot menu")
    .option("-e <source>", "clone this BE or BE@snapshot, and not the running one")
    .option("-o <property=value>", "set a property of its datasets", collect)
    .option("-p <pool>", "copy it to another pool: its name, disk or image");
  add("activate [BE]", "make a BE the default", actions.activate)
    .option("-t", "for the next boot only")
    .addOption(new Option("-T", "call off the boot for once").conflicts("t"));
  add("destroy [BE[@snapshot]...]", "destroy BEs, by name or pattern, or snapshots", actions.destroy)
    .option("-f", "unmount it first, even if it is busy")
    .option("-F", "do not ask")
    .option("-O", "destroy the zones' BEs that are orphans")
    .option("-o", "also destroy the snapshot that it was cloned from");
  add("mount <BE> [mountpoint]", "mount a BE", named(actions.mount))
    .option("-b", "also mount the boot pool, on bootpool_data")
    .addOption(new Option("-s <mode>", "mount it read-only or writable").choices(["ro", "rw"]));
  add("unmount <BE>", "unmount a BE, by name or mount point", named(actions.unmount))
    .alias("umount")
    .option("-f", "even if it is busy");
  add("rename <BE> <name>", "rename a BE that is not running", named(actions.rename));
  add("rollback <BE[@snapshot]> [snapshot]", "return a BE to a snapshot", named(actions.rollback));
  add("set-policy <BE...>", "set or lift policies", actions.setPolicy).requiredOption(
    "-n <policy>",
    "static, noevict, -noevict or -auto",
    collect,
  );
  add("export <BE[@snapshot]>", "write a BE to standard output", named(actions.exportStream));
  add("import <BE>", "make a BE of what export wrote, from standard input", named(actions.importStream))
    .option("-a", "activate it")
    .option("-d <description>", "its title in the boot menu");
  add(
    "diff <A> <B>",
    "show the packages and files that differ between two BEs or snapshots",
    named(actions.diff),
  ).option("--json", "print JSON");
  add("exec <BE> <command...>", "run a command inside a BE: exec BE -- COMMAND", named(actions.exec));
}
