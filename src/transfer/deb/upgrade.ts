import { lastFrameOf } from "../../base/display.js";
import { redactUrls } from "../../base/log.js";
import { matchGroups } from "../../base/parse.js";
import type { Run, RunOptions } from "../../base/run.js";
import { AptTranscript } from "./apt-failure.js";

export interface AptProgress {
  readonly phase: "download" | "install";
  readonly percent: number;
  readonly package?: string;
}

export interface AptOptions extends Pick<RunOptions, "log" | "signal" | "env" | "onLine" | "stdin"> {
  readonly onProgress?: (progress: AptProgress) => void;
}

export const UNATTENDED = {
  DEBIAN_FRONTEND: "noninteractive",
  APT_LISTCHANGES_FRONTEND: "none",
  NEEDRESTART_SUSPEND: "1",
};

/**
 * Makes dpkg keep an edited conffile without asking, whatever runs it. The variable replaces dpkg's own defaults, which
 * are the first two. `confdef` is left out, since it would overrule a `--force-confnew` that the user gives.
 */
export const KEEP_EDITED_CONFFILES = { DPKG_FORCE: "security-mac,downgrade,confold" };

/**
 * apt closes its status descriptor for dpkg and the packages' scripts, so that must be a copy of their output.
 * One pipe for all three keeps the lines in the order in which they were written.
 */
const WITH_STATUS = ["-c", 'exec "$@" 3>&1 2>&1', "sh"];
const REPORTING = ["-o", "Dpkg::Use-Pty=0", "-o", "APT::Status-Fd=3"];
const STATUS_LINE = /^(.*?)(dlstatus|pmstatus|pmerror|pmconffile):(\S*?):(\d+\.\d+):(.*)/;

/** Nobody is there to answer questions. Where both the user and the package changed a conffile, the user's stays. */
const CHANGE = [
  ...["--yes", "--quiet", ...REPORTING],
  ...["-o", "Dpkg::Options::=--force-confdef", "-o", "Dpkg::Options::=--force-confold"],
  // The boot environment is flushed as a whole before it counts.
  ...["-o", "Dpkg::Options::=--force-unsafe-io"],
];

/** apt protects the newest kernel and the one before it, and any that was installed by name or is held. */
const OLD_KERNELS = '?and(?garbage,?name("^linux-(image|headers|modules|kbuild|binary|base)-[0-9]"))';

/** By default an unreachable archive is only a warning, and the system would seem up to date. */
export function refreshLists(run: Run, options: AptOptions, ...flags: readonly string[]): Promise<void> {
  return runApt(run, ["update", "--quiet", "--error-on=any", ...flags], options);
}

export async function upgradePackages(run: Run, options: AptOptions): Promise<void> {
  await runApt(run, ["dist-upgrade", ...CHANGE], options);
  await runApt(run, ["purge", ...CHANGE, OLD_KERNELS], { ...options, onLine: undefined, onProgress: undefined });
  await runApt(run, ["clean"], options);
}

/** Runs `apt-get` or `apt` with the user's own arguments, so that it reports as it does in an upgrade. */
export function runAptCommand(run: Run, command: string, args: readonly string[], options: AptOptions): Promise<void> {
  return runWithStatus(run, command, [...REPORTING, ...args], options);
}

function runApt(run: Run, args: readonly string[], options: AptOptions): Promise<void> {
  return runWithStatus(run, "apt-get", args, { ...options, env: { ...options.env, ...UNATTENDED } });
}

/** Turns the lines of apt's status protocol into progress, and keeps them out of any error. */
async function runWithStatus(
  run: Run,
  command: string,
  args: readonly string[],
  { onProgress, ...options }: AptOptions,
): Promise<void> {
  const transcript = new AptTranscript((text) => options.log?.redact(text) ?? redactUrls(text));
  const onLine = (written: string): void => {
    const line = lastFrameOf(written);
    // A script's last line may lack its newline, and the status line then follows it directly.
    const fields = matchGroups(line, STATUS_LINE, 5);
    const before = fields?.[0] ?? line;
    if (!fields || before !== "") {
      transcript.addOutput(before);
      options.onLine?.(before);
    }
    if (!fields) return;
    const [, word, subject, done, message] = fields;
    const percent = Number(done);
    if (word === "pmerror") transcript.addPackageError(subject, message);
    else if (word === "dlstatus") onProgress?.({ phase: "download", percent });
    else onProgress?.({ phase: "install", percent, package: subject === "dpkg-exec" ? undefined : subject });
  };
  const { status } = await run("sh", [...WITH_STATUS, command, ...args], { ...options, onLine, accept: "any" });
  if (status !== 0) throw transcript.toError(command, status);
}
