import { createInterface } from "node:readline";
import { formatTable } from "../../base/display.js";
import { InputError } from "../../base/errors.js";
import { required } from "../../base/parse.js";
import { formatSize } from "../../base/size.js";
import type { PackageChange } from "../../be/packages.js";
import type { ErasePlan, PlannedPartition } from "../../recovery/erase.js";
import type { CommandContext } from "../command.js";
import { print } from "../output.js";

export const POOL_OPTION = ["-r, --root <pool>", "work on this image or disk, and not on the running system"] as const;

/** What `-r` says, or else `GHARIAL_POOL`. */
export function poolSpec(option: string | undefined): string | undefined {
  // An unset variable in a script must not turn a command on the running system.
  if (option === "") throw new InputError("usage", "-r needs an image or a disk");
  return option ?? (process.env.GHARIAL_POOL || undefined);
}

export function splitAssignment(text: string): [name: string, value: string] {
  const at = text.indexOf("=");
  if (at < 1) throw new InputError("usage", `"${text}" is not of the form NAME=VALUE`);
  return [text.slice(0, at), text.slice(at + 1)];
}

export const FILE_SIGNS = { added: "+", removed: "-", modified: "M" };

export function packageRows(changes: readonly PackageChange[]): string[][] {
  return changes.map(({ name, from, to }) => {
    if (from === null) return ["+", name, required(to, "the new version")];
    return to === null ? ["-", name, from] : ["M", name, `${from} -> ${to}`];
  });
}

/** The local time as `YYYY-MM-DD HH:MM`. */
export function formatTime(time: Date): string {
  const local = new Date(time.getTime() - time.getTimezoneOffset() * 60_000);
  return local.toISOString().slice(0, 16).replace("T", " ");
}

/** Anything but a yes is a no. `flag` is the option that spares the question. */
export async function confirm(question: string, flag: string, { signal }: CommandContext): Promise<boolean> {
  process.stderr.write(`${question} (y/[n]): `);
  for await (const line of createInterface({ input: process.stdin, signal })) return /^y(es)?$/i.test(line.trim());
  signal.throwIfAborted();
  process.stderr.write("\n");
  throw new InputError("usage", "there was no answer", { hint: `With ${flag} it does not ask.` });
}

export interface EraseFlags {
  readonly yes?: boolean;
  readonly dryRun?: boolean;
}

/** Shows the plan, and returns whether to carry it out. */
export async function agreeToErase(plan: ErasePlan, flags: EraseFlags, context: CommandContext): Promise<boolean> {
  const rows = (action: string, partitions: readonly PlannedPartition[]): string[][] =>
    partitions.map(({ number, size, name }) => [`  ${action}`, String(number), formatSize(size), name]);
  const table = formatTable([...rows("destroy", plan.destroyed), ...rows("create", plan.created)], [2]);
  print([`All that is on ${plan.disk} will be lost:`, ...table].join("\n"));
  for (const notice of plan.notices) context.log.warning(notice);
  if (flags.dryRun) return false;
  if (flags.yes || (await confirm(`Erase all of ${plan.disk}?`, "--yes", context))) return true;
  print("Nothing was changed.");
  return false;
}
