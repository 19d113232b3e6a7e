import type { RunOptions } from "../base/run.js";
import type { Workspace } from "./workspace.js";

/** Nobody is there to answer questions. Where both the user and the package changed a conffile, the user's stays. */
const UPGRADE = [
  ...["--yes", "-o", "Dpkg::Use-Pty=0"],
  ...["-o", "Dpkg::Options::=--force-confdef", "-o", "Dpkg::Options::=--force-confold"],
  // The boot environment is flushed as a whole before it counts.
  ...["-o", "Dpkg::Options::=--force-unsafe-io"],
];

export async function upgradeWithApt({ run }: Workspace, options: RunOptions): Promise<void> {
  const env = {
    ...options.env,
    DEBIAN_FRONTEND: "noninteractive",
    APT_LISTCHANGES_FRONTEND: "none",
    NEEDRESTART_SUSPEND: "1",
  };
  // By default an unreachable mirror is only a warning, and the system would seem up to date.
  await run("apt-get", ["update", "--quiet", "--error-on=any"], { ...options, env });
  await run("apt-get", ["dist-upgrade", "--quiet", ...UPGRADE], { ...options, env });
  await run("apt-get", ["clean"], { ...options, env });
}
