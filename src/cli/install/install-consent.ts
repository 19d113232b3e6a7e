import { createInterface } from "node:readline";
import { InputError } from "../../base/errors.js";
import { losesData, type PlanSummary } from "../../install/summary.js";
import type { CommandContext } from "../command.js";
import { printError, writeRaw } from "../output.js";

/** Names each place that loses data, and takes only a whole "yes". */
export async function askToWrite({ disks, pools }: PlanSummary, { signal }: CommandContext): Promise<boolean> {
  const losing = [
    ...disks.filter(losesData).map(({ path }) => path),
    ...pools
      .filter(({ datasets }) => datasets.some(({ kind }) => kind === "destroyed"))
      .map(({ name }) => `the pool ${name}`),
  ];
  printError(losing.length > 0 ? `\nDATA WILL BE DESTROYED on ${losing.join(" and ")}.` : "\nNothing is destroyed.");
  writeRaw(2, 'Type "yes" to go on: ');
  const lines = createInterface({ input: process.stdin, signal });
  try {
    for await (const line of lines) return line.trim().toLowerCase() === "yes";
  } finally {
    lines.close();
  }
  signal.throwIfAborted();
  printError("");
  throw new InputError("usage", "there was no answer, and nothing was written", {
    hint: "With --yes it does not ask.",
  });
}
