// A recovery key has systemd's form: 256 bits in 16 letters that lie on the same keys in most keymaps.
import { randomBytes } from "node:crypto";

const LETTERS = "cbdefghijklnrtuv";

export function makeRecoveryKey(): string {
  const digits = Array.from(randomBytes(32).toString("hex"));
  return inGroups(digits.map((digit) => LETTERS.charAt(Number.parseInt(digit, 16))).join(""));
}

/** Takes capitals, and spaces or nothing for the dashes. Nothing, if the text is no recovery key. */
export function parseRecoveryKey(text: string): string | undefined {
  const letters = text.toLowerCase().replace(/[- ]/g, "");
  return new RegExp(`^[${LETTERS}]{64}$`).test(letters) ? inGroups(letters) : undefined;
}

function inGroups(letters: string): string {
  return letters.replace(/.{8}(?!$)/g, "$&-");
}
