import { formatTable, shellJoin } from "../../base/display.js";
import type { StepStatus } from "../../engine/index.js";
import type { CommandContext } from "../command.js";

/** The command as it was given, but for its consent, and with `--resume` in place of any flag that says where to start or stop. */
export function resumeCommand(args: readonly string[], { name }: CommandContext): string {
  const positioning = /^--(resume-from|pause-before)$/;
  const kept = args.filter(
    (word, index) =>
      !["--resume", "--yes"].includes(word) &&
      !positioning.test(word.replace(/=.*/s, "")) &&
      !positioning.test(args[index - 1] ?? ""),
  );
  const end = kept.includes("--") ? kept.indexOf("--") : kept.length;
  return `${process.env.SUDO_USER ? "sudo " : ""}${name} ${shellJoin(kept.toSpliced(end, 0, "--resume"))}`;
}

export function formatSteps(steps: readonly StepStatus[]): string {
  const mark = (flag: boolean): string => (flag ? "yes" : "-");
  const rows = steps.map(({ name, done, resumable, description }) => [name, mark(done), mark(resumable), description]);
  return formatTable([["STEP", "DONE", "RESUMABLE", "DESCRIPTION"], ...rows]).join("\n");
}
