import { InputError } from "../../base/errors.js";
import type { CommandContext } from "../command.js";

/** Anything but a yes is a no. `flag` is the option that spares the question. */
export async function confirm(question: string, flag: string, { signal }: CommandContext): Promise<boolean> {
  const { createInterface } = await import("node:readline");
  process.stderr.write(`${question} (y/[n]): `);
  for await (const line of createInterface({ input: process.stdin, signal })) return /^y(es)?$/i.test(line.trim());
  signal.throwIfAborted();
  process.stderr.write("\n");
  throw new InputError("usage", "there was no answer", { hint: `With ${flag} it does not ask.` });
}
