import { isatty } from "node:tty";
import { hasCode, InputError, InterruptedError, unwindErrors } from "../../base/errors.js";
import { refuseToAsk } from "../../zone/configure.js";
import type { HostOptions } from "../../zone/host.js";
import { confirm, poolSpec } from "../be/shared.js";
import type { CommandContext } from "../command.js";
import { systemAccess } from "../pool-access.js";
import { EXIT_FAILURE, EXIT_INTERRUPTED, EXIT_USAGE, reportError } from "../report.js";

/** The flags that choose the system whose zones are meant. */
export interface HostFlags {
  /** `-r`: an image or a disk. */
  readonly root?: string | undefined;
  /** `-R`: a folder. */
  readonly R?: string | undefined;
}

export function hostOptions(context: CommandContext, { root, R }: HostFlags = {}): HostOptions {
  if (root !== undefined && R !== undefined) throw usage("give -r or -R, not both");
  return { pool: poolSpec(root), root: R, ...systemAccess(context) };
}

export function usage(message: string): InputError {
  return new InputError("usage", message);
}

/** Asks on a terminal, and refuses elsewhere. */
export function askOrRefuse(question: string, context: CommandContext): Promise<boolean> {
  return isatty(0) ? confirm(question, "-F", context) : refuseToAsk(question);
}

/** As on Solaris, an error names its zone, and only bad usage gives the status 2. */
export function reportZoneError(thrown: unknown, zone: string | undefined, context: CommandContext): number {
  const [error] = unwindErrors(thrown);
  const isUsage = hasCode(error, "usage", "bad-boot-option");
  reportError(
    thrown,
    zone === undefined || isUsage ? context : { ...context, name: `${context.name}: zone '${zone}'` },
  );
  return error instanceof InterruptedError ? EXIT_INTERRUPTED : isUsage ? EXIT_USAGE : EXIT_FAILURE;
}
