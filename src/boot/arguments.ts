import { readFileSync } from "node:fs";
import { InputError } from "../base/errors.js";

/** The kernel takes 2,048 bytes, and we need some of them. */
const MAX_LENGTH = 1400;
/** The initramfs splits at every space, even between quotes. */
const OURS = /(^|\s)(root|rootfstype|rootflags|boot|gharial\.(trial|pool))=/;

/** Splits as the kernel does: at spaces, except between double quotes, which are dropped. */
export function splitKernelArguments(text: string): string[] {
  if (text.split('"').length % 2 === 0) throw bad(`the kernel arguments have an unclosed quote: ${text}`);
  return splitWords(text);
}

/** The kernel takes an unclosed quote to reach to the end. */
function splitWords(text: string): string[] {
  return (text.match(/(?:[^\s"]|"[^"]*(?:"|$))+/g) ?? []).map((word) => word.replaceAll('"', "")).filter(Boolean);
}

export function joinKernelArguments(words: readonly string[]): string {
  return words.map((word) => (/\s/.test(word) ? word.replace(/^([^=\s]*=)?(.*)$/, '$1"$2"') : word)).join(" ");
}

/** Refuses what would not reach the kernel as it is, or would boot another root. */
export function checkKernelArguments(words: readonly string[]): void {
  for (const word of words) {
    if (/[\p{Cc}"'\\]/u.test(word)) {
      throw bad(`GRUB cannot pass on a quote, backslash or control character in the kernel argument ${word}`);
    }
    if (OURS.test(word)) throw bad(`the kernel argument ${word} is one that Gharial sets for each boot environment`);
  }
  if (Buffer.byteLength(joinKernelArguments(words)) > MAX_LENGTH) {
    throw bad(`the kernel arguments are longer than the limit of ${MAX_LENGTH} bytes`);
  }
}

function bad(message: string): InputError {
  return new InputError("bad-kernel-arguments", message);
}

/** The values that this machine's kernel was given for `name`. */
export function bootArguments(name: string): string[] {
  const words = splitWords(readFileSync("/proc/cmdline", "utf8").trim());
  return words.filter((word) => word.startsWith(`${name}=`)).map((word) => word.slice(name.length + 1));
}
