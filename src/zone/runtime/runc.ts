// How runc is called, and the config.json that it reads.
import { GharialError } from "../../base/errors.js";
import { findTool } from "../../base/run.js";
import { hasInnerCgroup, type Limits } from "./limits.js";
import { SECCOMP } from "./privileges.js";
import { IDS_PER_ZONE, runtimePath } from "./record.js";

/** Each zone has a state folder of its own, so they can all go by one name. */
export const CONTAINER = "zone";

export function requireRunc(): void {
  if (findTool("runc")) return;
  throw new GharialError("tool-missing", "runc is not installed", { hint: "Run `sudo apt-get install runc`." });
}

export function runcArguments(id: number, ...args: readonly string[]): string[] {
  return ["--root", runtimePath(id, "runc"), ...args];
}

/** For a command inside a running zone. `options` are those of `runc exec`. */
export function execArguments(id: number, command: readonly string[], options: readonly string[] = []): string[] {
  // A process in the zone's top cgroup would keep its systemd from giving controllers to services.
  const place = hasInnerCgroup(id, "init.scope") ? ["--cgroup", "init.scope"] : [];
  return runcArguments(id, "exec", ...place, ...options, CONTAINER, ...command);
}

export interface OciMount {
  readonly destination: string;
  readonly type: string;
  readonly source: string;
  readonly options: readonly string[];
}

export interface DeviceRule {
  readonly type: "b" | "c";
  readonly major: number;
  readonly minor: number;
}

export interface Container {
  readonly root: string;
  readonly idBase: number;
  readonly hostname: string;
  readonly cgroup: string;
  readonly args: readonly string[];
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly capabilities: readonly string[];
  /** A sysfs that the host has mounted, if the network is the host's: only its owner may mount one. */
  readonly hostSysfs: string | undefined;
  readonly mounts: readonly OciMount[];
  readonly devices?: readonly DeviceRule[];
  readonly limits?: Limits;
  readonly cpus?: readonly number[];
}

const PLAIN = ["nosuid", "nodev", "noexec"];

export function bind(source: string, destination: string, ...options: readonly string[]): OciMount {
  return { destination, type: "bind", source, options: ["rbind", ...options] };
}

export function formatSpec(container: Container): string {
  const { root, idBase, hostname, cgroup, args, env, capabilities, hostSysfs, devices = [], limits, cpus } = container;
  const ids = [{ containerID: 0, hostID: idBase, size: IDS_PER_ZONE }];
  const locked = limits?.lockedMemory;
  const namespaces = ["user", "pid", "mount", "ipc", "uts", "cgroup", ...(hostSysfs === undefined ? ["network"] : [])];
  return JSON.stringify({
    ociVersion: "1.0.2",
    hostname,
    root: { path: root },
    process: {
      user: { uid: 0, gid: 0 },
      cwd: "/",
      args,
      env: Object.entries(env).flatMap(([name, value]) => (value === undefined ? [] : `${name}=${value}`)),
      capabilities: { bounding: capabilities, effective: capabilities, permitted: capabilities },
      rlimits: locked === undefined ? [] : [{ type: "RLIMIT_MEMLOCK", hard: locked, soft: locked }],
    },
    mounts: [...systemMounts(hostSysfs), ...container.mounts],
    linux: {
      namespaces: namespaces.map((type) => ({ type })),
      uidMappings: ids,
      gidMappings: ids,
      cgroupsPath: cgroup,
      seccomp: SECCOMP,
      // So that ping needs no raw socket.
      sysctl: hostSysfs === undefined ? { "net.ipv4.ping_group_range": `0 ${IDS_PER_ZONE - 1}` } : {},
      maskedPaths: ["/sys/firmware", "/sys/devices/virtual/powercap", "/proc/keys"],
      resources: {
        ...limits?.resources,
        cpu: { ...limits?.resources.cpu, cpus: cpus?.join() },
        devices: [{ allow: false, access: "rwm" }, ...devices.map((rule) => ({ ...rule, allow: true, access: "rw" }))],
      },
    },
  });
}

function systemMounts(hostSysfs: string | undefined): OciMount[] {
  const mount = (destination: string, type: string, ...options: string[]): OciMount => {
    return { destination, type, source: type, options };
  };
  return [
    mount("/proc", "proc", ...PLAIN),
    mount("/dev", "tmpfs", "nosuid", "mode=755", "size=4m"),
    mount("/dev/pts", "devpts", "nosuid", "noexec", "newinstance", "ptmxmode=0666", "mode=0620", "gid=5"),
    mount("/dev/shm", "tmpfs", "nosuid", "nodev", "mode=1777"),
    mount("/dev/mqueue", "mqueue", ...PLAIN),
    hostSysfs === undefined ? mount("/sys", "sysfs", ...PLAIN, "ro") : bind(hostSysfs, "/sys"),
    mount("/sys/fs/cgroup", "cgroup2", ...PLAIN),
    // systemd prepares a service's credentials in another namespace, and moves them here.
    mount("/run", "tmpfs", "nosuid", "nodev", "mode=755", "shared"),
    mount("/run/lock", "tmpfs", ...PLAIN, "mode=1777"),
    mount("/tmp", "tmpfs", "nosuid", "nodev", "mode=1777"),
  ];
}
