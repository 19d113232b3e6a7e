// What the initramfs leaves for the system about how it was unlocked.
import { readIfPresent, removeFile } from "../base/files.js";

const FOLDER = "/run/gharial/unlock";

/** `console`, `ssh`, `tpm` or `tang`. */
export function wayOfThisBoot(): string | undefined {
  return readIfPresent(`${FOLDER}/way`)?.match(/^\w+/)?.[0];
}

/** Once there is a new way, the next boot should need no person, whatever this one needed. */
export function forgetWayOfThisBoot(): void {
  removeFile(`${FOLDER}/way`);
}

/** A ZFS pool's passphrase, which is left only while a way is pending. It can be taken once. */
export function takePassphraseOfThisBoot(): string | undefined {
  const passphrase = readIfPresent(`${FOLDER}/pending`);
  removeFile(`${FOLDER}/pending`);
  return passphrase === "" ? undefined : passphrase;
}
