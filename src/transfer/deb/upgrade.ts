import type { Run, RunOptions } from "../../base/run.js";
import { KiB } from "../../base/size.js";
import { parseStanzas } from "./control.js";

/** Nobody is there to answer questions. Where both the user and the package changed a conffile, the user's stays. */
const UPGRADE = [
  ...["--yes", "-o", "Dpkg::Use-Pty=0"],
  ...["-o", "Dpkg::Options::=--force-confdef", "-o", "Dpkg::Options::=--force-confold"],
  // The boot environment is flushed as a whole before it counts.
  ...["-o", "Dpkg::Options::=--force-unsafe-io"],
];

const UNATTENDED = { DEBIAN_FRONTEND: "noninteractive", APT_LISTCHANGES_FRONTEND: "none", NEEDRESTART_SUSPEND: "1" };

/** By default an unreachable mirror is only a warning, and the system would seem up to date. */
const REFRESH = ["update", "--quiet", "--error-on=any"];

export async function upgradeWithApt(run: Run, given: RunOptions): Promise<void> {
  const options = { ...given, env: { ...given.env, ...UNATTENDED } };
  await run("apt-get", REFRESH, options);
  await run("apt-get", ["dist-upgrade", "--quiet", ...UPGRADE], options);
  await run("apt-get", ["clean"], options);
}

/** The old files stay in a snapshot, so an upgrade needs room for its downloads and for all that they hold. */
export async function forecastWithApt(run: Run, options: RunOptions): Promise<{ changes: string[]; bytes: number }> {
  await run("apt-get", REFRESH, options);
  const { stdout } = await run("apt-get", ["dist-upgrade", "--simulate"], options);
  const arriving = [...stdout.matchAll(/^Inst (\S+) (?:\[(\S+)\] )?\((\S+)/gm)];
  const pins = arriving.map(([, name = "", , version = ""]) => `${name}=${version}`);
  const stanzas =
    pins.length > 0 ? parseStanzas((await run("apt-cache", ["show", "--", ...pins], options)).stdout) : [];
  const sizes = new Map(
    stanzas.map((one) => [one.Package, Number(one.Size ?? 0) + Number(one["Installed-Size"] ?? 0) * KiB]),
  );
  return {
    changes: [
      ...arriving.map(([, name = "", from, to = ""]) =>
        from === undefined ? `+ ${name} ${to}` : `M ${name} ${from} -> ${to}`,
      ),
      ...[...stdout.matchAll(/^Remv (\S+)/gm)].map(([, name = ""]) => `- ${name}`),
    ],
    bytes: [...sizes.values()].reduce((sum, size) => sum + size, 0),
  };
}
