// What opening a pool may need from a command: a person who knows its passphrase, and a helper guest for ZFS.
import { openSync, writeSync } from "node:fs";
import { createInterface } from "node:readline";
import { ReadStream } from "node:tty";
import { hasCode, InterruptedError } from "../base/errors.js";
import type { Operation } from "../base/log.js";
import { packagePath } from "../base/package.js";
import { run } from "../base/run.js";
import type { SystemAccess } from "../be/system.js";
import { setStatusLine } from "./output.js";

/** The options with which a command opens a system. They ask for a passphrase if one is needed and no file has it. */
export function systemAccess({ log, signal }: Operation): SystemAccess {
  return { log, signal, passphrase: { ask: askPassphrase } };
}

/** In a process of its own, so that `beadm` need not carry the installer's code. */
export async function buildHelper(cache: string, operation: Operation): Promise<void> {
  const env = { ...process.env, GHARIAL_CACHE: cache };
  const args = [packagePath("dist/bin/gharial.js"), "zfs-helper"];
  await run(process.execPath, args, { ...operation, env, stderr: "inherit" });
}

/** Asks on the terminal itself, since the standard streams may be carrying a boot environment. */
export async function askPassphrase(question: string, { signal }: Operation): Promise<string | undefined> {
  const fd = openTerminal();
  if (fd === undefined) return undefined;
  const input = new ReadStream(fd);
  // With no output to echo to, it edits the line and shows nothing.
  const lines = createInterface({ input, terminal: true, historySize: 0, signal });
  setStatusLine("");
  writeSync(fd, `${question}: `);
  try {
    for await (const line of lines) return line;
    throw new InterruptedError();
  } finally {
    lines.close();
    writeSync(fd, "\n");
    input.destroy();
  }
}

function openTerminal(): number | undefined {
  try {
    return openSync("/dev/tty", "r+");
  } catch (error) {
    if (hasCode(error, "ENXIO", "ENOENT")) return undefined;
    throw error;
  }
}
