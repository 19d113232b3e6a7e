import { GharialError } from "../../base/errors.js";
import { type Run, type RunOptions, ToolError } from "../../base/run.js";

export interface AptProgress {
  readonly phase: "download" | "install";
  readonly percent: number;
  readonly package?: string;
}

export interface AptOptions extends Pick<RunOptions, "log" | "signal" | "env" | "onLine"> {
  readonly onProgress?: (progress: AptProgress) => void;
}

export const UNATTENDED = {
  DEBIAN_FRONTEND: "noninteractive",
  APT_LISTCHANGES_FRONTEND: "none",
  NEEDRESTART_SUSPEND: "1",
};

/** apt closes its status descriptor for dpkg and the packages' scripts, so that must be a copy of their output. */
const APT_GET = ["-c", 'exec apt-get "$@" 3>&1', "sh"];

/** Nobody is there to answer questions. Where both the user and the package changed a conffile, the user's stays. */
const CHANGE = [
  ...["--yes", "--quiet", "-o", "Dpkg::Use-Pty=0", "-o", "APT::Status-Fd=3"],
  ...["-o", "Dpkg::Options::=--force-confdef", "-o", "Dpkg::Options::=--force-confold"],
  // The boot environment is flushed as a whole before it counts.
  ...["-o", "Dpkg::Options::=--force-unsafe-io"],
];

/** apt protects the newest kernel and the one before it, and any that was installed by name or is held. */
const OLD_KERNELS = '?and(?garbage,?name("^linux-(image|headers|modules|kbuild|binary|base)-[0-9]"))';

const KEPT_LINES = 20;

/** By default an unreachable mirror is only a warning, and the system would seem up to date. */
export function refreshLists(run: Run, options: AptOptions, ...flags: readonly string[]): Promise<void> {
  return runApt(run, ["update", "--quiet", "--error-on=any", ...flags], options);
}

export async function upgradePackages(run: Run, options: AptOptions): Promise<void> {
  await runApt(run, ["dist-upgrade", ...CHANGE], options);
  await runApt(run, ["purge", ...CHANGE, OLD_KERNELS], { ...options, onLine: undefined, onProgress: undefined });
  await runApt(run, ["clean"], options);
}

/** Turns the lines of apt's status protocol into progress, and keeps them out of any error. */
async function runApt(run: Run, args: readonly string[], { onProgress, ...options }: AptOptions): Promise<void> {
  const lines: string[] = [];
  const failed: string[] = [];
  const onLine = (line: string): void => {
    const [, word, subject = "", percent] = /^(dlstatus|pm[a-z]+):(.*?):(\d+\.\d+):/.exec(line) ?? [];
    if (word === undefined) {
      if (lines.push(line) > KEPT_LINES) lines.shift();
      options.onLine?.(line);
    } else if (word === "pmerror") {
      failed.push(subject.replace(/^.*\/(\d+-)?|_.*/g, ""));
    } else if (word === "dlstatus") {
      onProgress?.({ phase: "download", percent: Number(percent) });
    } else {
      onProgress?.({
        phase: "install",
        percent: Number(percent),
        package: subject === "dpkg-exec" ? undefined : subject,
      });
    }
  };
  const { status } = await run("sh", [...APT_GET, ...args], {
    ...options,
    env: { ...options.env, ...UNATTENDED },
    onLine,
    accept: "any",
  });
  if (status === 0) return;
  const said = lines.join("\n").trim();
  const cause = new ToolError("apt-get", status, options.log?.redact(said) ?? said);
  if (failed.length === 0) throw cause;
  throw new GharialError("package-failed", `these packages cannot be installed: ${[...new Set(failed)].join(", ")}`, {
    cause,
  });
}
