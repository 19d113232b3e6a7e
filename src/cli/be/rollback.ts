import { EnvironmentList } from "../../be/list.js";
import { openSystem } from "../../be/system.js";
import { beginRollback } from "../../update/rollback/rollback.js";
import type { CommandMain } from "../command.js";
import { printJson } from "../output.js";
import { createParser, parse } from "../parser.js";
import { systemAccess } from "../pool-access.js";
import { withUpdateLog } from "./logs.js";
import { poolSpec } from "./shared.js";
import {
  addTransactionOptions,
  commit,
  optionsFrom,
  rebootIfAsked,
  refuseRebootOfImage,
  type TransactionFlags,
} from "./transaction.js";

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context)
    .description("Go back to an earlier boot environment's software, on trial, and keep today's data and settings.")
    .argument("[be]", "by default, the one that the current one was updated from")
    .option("--with-data", "take the data back too, but for that in the shared datasets");
  if (!(await parse(addTransactionOptions(parser), args))) return 0;
  const flags = parser.opts<TransactionFlags & { withData?: boolean }>();
  const [to] = parser.args;

  await using system = await openSystem(poolSpec(flags.root), systemAccess(context));
  refuseRebootOfImage(await EnvironmentList.read(system), flags);
  const status = await withUpdateLog(context, async (logFile) => {
    await using transaction = await beginRollback(system, {
      ...optionsFrom(flags, logFile),
      to,
      withData: flags.withData,
    });
    const result = await commit(system, transaction, flags);
    if (flags.json) printJson(result);
    return result.name !== null;
  });
  if (status === 0) await rebootIfAsked(system, flags);
  return status;
};
