// Runs programs of a zone that is not running. They are not to be trusted, so they get the zone's own confinement.
import { chmodSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import type { Operation } from "../../base/log.js";
import { packagePath } from "../../base/package.js";
import { type Run, SYSTEM_PATH, ToolError } from "../../base/run.js";
import type { MountedSystem } from "../../base/sandbox.js";
import { cgroupOf, removeCgroup } from "./limits.js";
import { privilegesOf } from "./privileges.js";
import { idBaseOf } from "./record.js";
import { hostResolver, RESOLVER_FILE } from "./resolver.js";
import { bind, CONTAINER, formatSpec, requireRunc } from "./runc.js";

const VISITOR = 0;
/** With runc the first process there, nothing that it starts can outlive us. */
const OWN_PROCESSES = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc", "--"];

/** The commands have the host's network, and none of the zone's resources. */
export async function visit({ namespace, root }: MountedSystem, hostname: string, operation: Operation): Promise<Run> {
  requireRunc();
  const idBase = idBaseOf(VISITOR);
  const inner = (path: string): string => namespace.innerPath(path);
  const bundle = namespace.makeFolder("bundle");
  const mapped = namespace.makeFolder("mapped");
  chmodSync(dirname(bundle), 0o711);
  const worker = [packagePath("dist/workers/idmap.js"), inner(root), inner(mapped), String(idBase)];
  await namespace.run(process.execPath, worker, operation);
  const sysfs = await namespace.mount({ source: "sysfs", type: "sysfs", options: ["ro", "nosuid", "nodev", "noexec"] });
  writeFileSync(join(bundle, "resolv.conf"), hostResolver());
  // Two visits at once must not meet in one group.
  const group = -process.pid;

  return async (command, args, { env, ...options } = {}) => {
    const spec = formatSpec({
      idBase,
      hostname,
      root: inner(mapped),
      hostSysfs: inner(sysfs),
      cgroup: cgroupOf(group),
      args: [command, ...args],
      env: { PATH: SYSTEM_PATH, HOME: "/root", LC_ALL: "C.UTF-8", SYSTEMD_OFFLINE: "1", container: "gharial", ...env },
      capabilities: privilegesOf(undefined, false).capabilities,
      mounts: [bind(inner(join(bundle, "resolv.conf")), RESOLVER_FILE)],
    });
    writeFileSync(join(bundle, "config.json"), spec, { mode: 0o600 });
    const runc = ["--root", inner(namespace.makeFolder("runc")), "run", "--bundle", inner(bundle), CONTAINER];
    try {
      return await namespace.run("runc", runc, { ...options, wrapper: OWN_PROCESSES });
    } catch (error) {
      throw error instanceof ToolError ? new ToolError(command, error.status, error.output) : error;
    } finally {
      removeCgroup(group);
    }
  };
}
