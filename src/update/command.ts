// Runs the user's own command in an update.
import { basename } from "node:path";
import { lastFrameOf } from "../base/display.js";
import { GharialError } from "../base/errors.js";
import { type RunOptions, ToolError } from "../base/run.js";
import { Tree } from "../base/tree.js";
import { DPKG_STATUS } from "../be/packages.js";
import { parseStanzas } from "../transfer/deb/control.js";
import { type AptProgress, KEEP_EDITED_CONFFILES, runAptCommand, UNATTENDED } from "../transfer/deb/upgrade.js";
import type { UpgradeOptions } from "./managers/manager.js";
import type { Workspace } from "./workspace.js";

type CommandOptions = UpgradeOptions & Pick<RunOptions, "stdin" | "stdout" | "stderr">;

const APT_COMMANDS = ["apt", "apt-get"];

/** Only a command that has both our input and our output can ask. Any other gets the answers of a plain update. */
export async function runCommand(
  { root, run }: Workspace,
  command: string,
  args: readonly string[],
  { log, signal, env, emit, stdin, stdout, stderr }: CommandOptions,
): Promise<void> {
  const canAsk = stdin === "inherit" && stdout === "inherit";
  const options = {
    log,
    signal,
    stdin,
    env: canAsk ? env : { ...UNATTENDED, ...KEEP_EDITED_CONFFILES, ...env },
    onLine: (line: string): void => emit({ type: "output", line: lastFrameOf(line) }),
  };
  if (APT_COMMANDS.includes(basename(command)) && stdout === undefined && stderr === undefined) {
    const onProgress = (progress: AptProgress): void => emit({ type: "progress", ...progress });
    return runAptCommand(run, command, args, { ...options, onProgress });
  }
  const system = new Tree(root);
  const before = system.read(DPKG_STATUS);
  try {
    await run(command, args, { ...options, stdout, stderr });
  } catch (cause) {
    if (!(cause instanceof ToolError)) throw cause;
    const known = halfDonePackages(before);
    const names = halfDonePackages(system.read(DPKG_STATUS)).filter((name) => !known.includes(name));
    if (names.length === 0) throw cause;
    throw new GharialError(cause.code, `dpkg could not finish with ${names.join(", ")}`, { cause });
  }
}

/** A command that runs apt or dpkg in its turn gives us no status descriptor, but dpkg's database tells too. */
function halfDonePackages(database: string | undefined): string[] {
  const isHalfDone = (status: string): boolean => / half-(configured|installed)$/.test(status);
  return parseStanzas(database ?? "").flatMap(({ Package, Status = "" }) => (isHalfDone(Status) && Package) || []);
}
