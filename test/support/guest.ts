import { Guest } from "../../src/vm/guest.js";
import type { Machine } from "../../src/vm/qemu.js";

export { Guest };

/** Boots to root's shell. Guests get no network card unless `machine` asks for the isolated one. */
export async function bootGuest(machine: Machine & { network?: "none" | "isolated" }) {
  const guest = new Guest(machine);
  try {
    await guest.waitForShell();
    return guest;
  } catch (error) {
    await guest[Symbol.asyncDispose]();
    throw error;
  }
}

/** Runs a script that must succeed, line by line, and returns its output. */
export async function sh(guest: Guest, script: string) {
  const { status, output } = await guest.run(`set -e -o pipefail\n${script}`);
  if (status !== 0) throw new Error(`in the guest, this failed with status ${status}:\n${script}\n\n${output}`);
  return output;
}
