import type { Tree } from "../../base/tree.js";
import { forgetHostname, hasResolved } from "../../configure/network.js";
import { forgetIdentity } from "./identity.js";

const BOOTSTRAP_LEFTOVERS = ["/etc/apt/sources.list", "/etc/dpkg/dpkg.cfg.d/99mmdebstrap"];

/** Takes out what belongs to the bootstrap, to the host, or to one machine alone. */
export function scrub(system: Tree): void {
  const generated = [...system.filesIn("/var/lib/apt/lists", /^_run_/), ...system.filesIn("/var/cache/apt", /\.bin$/)];
  for (const path of [...BOOTSTRAP_LEFTOVERS, ...generated]) system.remove(path);
  forgetHostname(system);
  forgetIdentity(system);
  if (hasResolved(system)) system.symlink("/etc/resolv.conf", "../run/systemd/resolve/stub-resolv.conf");
  system.remove("/etc/.resolv.conf.systemd-resolved.bak");
}
