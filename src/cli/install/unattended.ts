import { installUnattended } from "../../construct/live/unattended.js";
import type { PlanSummary } from "../../install/summary.js";
import type { CommandMain } from "../command.js";
import { print } from "../output.js";
import { createParser, parse } from "../parser.js";
import { showProgress } from "../progress.js";
import { formatTarget } from "./plan-text.js";

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context).description(
    "On a live medium: install this machine from the manifest that is built in or that gharial.manifest= names, " +
      "without asking, and then restart it or switch it off. The medium runs this by itself.",
  );
  if (!(await parse(parser, args))) return 0;
  using _progress = showProgress(context);
  const confirm = (plan: PlanSummary): boolean => {
    print(formatTarget(plan));
    return true;
  };
  const onInstalled = (): void => print("The system is installed.");
  await installUnattended({ log: context.log, signal: context.signal, confirm, onInstalled });
  return 0;
};
