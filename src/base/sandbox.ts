import { sourceDate } from "./host.js";
import type { MountNamespace } from "./namespace.js";
import { type Run, run, SYSTEM_PATH } from "./run.js";
import { Tree } from "./tree.js";

export interface Bind {
  readonly source: string;
  readonly target: string;
  readonly writable?: boolean;
}

export interface SandboxOptions {
  /** The tree that becomes `/`. Our own `/` is always read-only. */
  readonly root: string;
  /** The namespace in which `root` and the binds are mounted, if they are in one. */
  readonly namespace?: MountNamespace;
  readonly binds?: readonly Bind[];
  /** Nodes of the host's `/dev` that the command may use. */
  readonly devices?: readonly string[];
  /** Shares the host's network. Without it there is only a loopback of the sandbox's own. */
  readonly network?: boolean;
  /** The command's working folder; `/` by default. */
  readonly folder?: string;
  /** A bound folder that the command will `chroot` into, and that so needs `/dev` and `/proc` of its own. */
  readonly chroot?: string;
  /** The machine's name, as the command sees it. By default that of the tree's `/etc/hostname`, and never ours. */
  readonly hostname?: string;
}

/** Enough to own, label and unpack any file; not enough to mount, make a device node or touch the kernel. */
const CAPABILITIES = [
  "CHOWN",
  "DAC_OVERRIDE",
  "FOWNER",
  "FSETID",
  "KILL",
  "SETGID",
  "SETUID",
  "SETFCAP",
  "SETPCAP",
  "SYS_CHROOT",
  "AUDIT_WRITE",
];

/**
 * A way to run commands in another system's tree, as package scripts must be run. They see no disk, no process
 * and no service manager of the host, and whatever they leave running ends with them.
 */
export function sandbox(options: SandboxOptions): Run {
  const { root, namespace, binds = [], devices = [], network = false, folder = "/", chroot } = options;
  const settings = [
    ...["--die-with-parent", "--unshare-pid", "--unshare-ipc", "--unshare-uts", "--unshare-cgroup-try"],
    ...(network ? [] : ["--unshare-net"]),
    ...["--cap-drop", "ALL", ...CAPABILITIES.flatMap((name) => ["--cap-add", `CAP_${name}`])],
    ...[root === "/" ? "--ro-bind" : "--bind", root, "/"],
    ...["--dev", "/dev", ...processes(""), "--ro-bind", "/sys", "/sys"],
    ...devices.flatMap((node) => ["--dev-bind", node, node]),
    ...["--tmpfs", "/run", "--perms", "1777", "--dir", "/run/lock", "--perms", "1777", "--tmpfs", "/tmp"],
    ...binds.flatMap(({ source, target, writable }) => [writable ? "--bind" : "--ro-bind", source, target]),
    ...(chroot === undefined ? [] : [...bareDevices(chroot), ...processes(chroot)]),
    ...["--chdir", folder, "--setenv", "PATH", SYSTEM_PATH, "--"],
  ];
  return (command, args, runOptions = {}) =>
    (namespace?.run ?? run)(command, args, {
      ...runOptions,
      wrapper: [
        "bwrap",
        "--hostname",
        options.hostname ?? hostnameIn(root),
        ...settings,
        ...(runOptions.wrapper ?? []),
      ],
      truePipes: true,
      env: { HOME: "/root", SOURCE_DATE_EPOCH: sourceDate()?.toString(), ...runOptions.env },
    });
}

function hostnameIn(root: string): string {
  return new Tree(root).read("/etc/hostname")?.match(/^[ \t]*([\w.-]{1,64})\s*$/m)?.[1] ?? "localhost";
}

function processes(root: string): string[] {
  return ["--proc", `${root}/proc`, "--ro-bind", "/proc/sys", `${root}/proc/sys`];
}

/** No links such as `/dev/fd`: mmdebstrap insists on making them itself. */
function bareDevices(root: string): string[] {
  const nodes = ["null", "zero", "full", "random", "urandom"].map((name) => `/dev/${name}`);
  return ["--tmpfs", `${root}/dev`, ...nodes.flatMap((node) => ["--dev-bind", node, root + node])];
}

/** A system that is not running, mounted in a private namespace: its files, and a way to run its own programs. */
export class MountedSystem extends Tree {
  readonly run: Run;

  constructor(
    readonly namespace: MountNamespace,
    root: string,
  ) {
    super(root);
    this.run = this.sandbox({});
  }

  sandbox(options: Omit<SandboxOptions, "root" | "namespace">): Run {
    return sandbox({ ...options, root: this.root, namespace: this.namespace });
  }
}
