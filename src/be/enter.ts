// Runs commands inside a boot environment that is not running.
import { hasCode, InputError } from "../base/errors.js";
import { readIfPresent } from "../base/files.js";
import { MountNamespace } from "../base/namespace.js";
import { isNonEmpty, type NonEmpty } from "../base/parse.js";
import type { Run, RunOptions } from "../base/run.js";
import { type Bind, sandbox, type SandboxOptions } from "../base/sandbox.js";
import { Tree } from "../base/tree.js";
import { mountTree } from "../storage/layout.js";
import { exclusively } from "./change.js";
import { EnvironmentList } from "./list.js";
import { afterOutsideChange } from "./mount.js";
import { holdDataset } from "./snapshots.js";
import type { System } from "./system.js";

export type ExecOptions = Pick<RunOptions, "env" | "input" | "stdin" | "stdout" | "stderr" | "onLine">;

/** A script that is in a system only while we work there. If a kill leaves it behind, it does nothing once that system runs. */
interface TemporaryScript {
  readonly path: string;
  readonly content: string;
  /** What reads it. */
  readonly reader: string;
}

/** An init script that a package tells to stop could reach the running system's daemon over the network, as bind9's does. */
const NO_SERVICES: TemporaryScript = {
  path: "/usr/sbin/policy-rc.d",
  content: '#!/bin/sh\n[ "$SYSTEMD_OFFLINE" != 1 ] || exit 101\n',
  reader: "/usr/sbin/invoke-rc.d",
};

/** `MODULES=dep` looks at the disk under the root. The sandbox shows no disk, and that of an image would be a loop device. */
const ALL_DISK_DRIVERS: TemporaryScript = {
  path: "/usr/share/initramfs-tools/conf-hooks.d/gharial-offline",
  content: 'if [ "${SYSTEMD_OFFLINE-}" = 1 ] && [ "$MODULES" = dep ]; then MODULES=most; fi\n',
  reader: "/usr/sbin/mkinitramfs",
};

/** Returns the command's exit status. Other commands may go on meanwhile, but none can destroy the boot environment. */
export async function exec(
  system: System,
  name: string,
  argv: readonly string[],
  options: ExecOptions,
): Promise<number> {
  const { pool, log, signal } = system;
  const list = await EnvironmentList.read(system);
  const environment = list.get(name);
  using _hold = holdDataset(pool, environment.dataset, environment.name);
  const [command, ...args] = requireCommand(argv);
  await using namespace = await MountNamespace.create();
  const root = await mountTree(pool, environment.dataset, namespace, { log, signal });
  const { status } = await inside(root, namespace)(command, args, { ...options, log, signal, accept: "any" });
  await exclusively(system, (now) => afterOutsideChange(system, now.get(environment.name)), { wait: true });
  return status;
}

export function requireCommand(argv: readonly string[]): NonEmpty<string> {
  if (isNonEmpty(argv)) return argv;
  throw new InputError("usage", "name the command to run");
}

/** What a command inside a boot environment inherits: the terminal's kind, the time zone and the proxies. */
export function inheritedEnvironment(): Record<string, string | undefined> {
  const wanted = /^(TERM|COLORTERM|NO_COLOR|TZ|DEBIAN_FRONTEND|(https?|ftp|no|all)_proxy)$/i;
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => wanted.test(name)));
}

/** A sandbox with the host's network. */
export function inside(
  root: string,
  namespace: MountNamespace,
  { binds = [], folder }: Pick<SandboxOptions, "binds" | "folder"> = {},
): Run {
  const tree = new Tree(root);
  const run = sandbox({ root, namespace, network: true, folder, binds: [...resolverBinds(tree, namespace), ...binds] });
  return async (command, args, options) => {
    using _policy = whileInside(tree, NO_SERVICES);
    using _modules = whileInside(tree, ALL_DISK_DRIVERS);
    // systemctl then edits the tree's unit files, and does not look for a manager to talk to.
    return await run(command, args, { ...options, env: { SYSTEMD_OFFLINE: "1", ...options?.env } });
  };
}

function whileInside(tree: Tree, { path, content, reader }: TemporaryScript): Disposable {
  try {
    if (tree.exists(reader) && !tree.exists(path)) tree.write(path, content, { mode: 0o755 });
  } catch (error) {
    // No package can change there either.
    if (!hasCode(error, "EROFS", "ENOSPC", "EDQUOT")) throw error;
  }
  return {
    [Symbol.dispose](): void {
      if (tree.read(path) === content) tree.remove(path);
    },
  };
}

/** A `resolv.conf` that links into `/run` would lead nowhere, so ours is put there. */
function resolverBinds(tree: Tree, namespace: MountNamespace): Bind[] {
  const target = tree.resolve("/etc/resolv.conf").slice(tree.root.length);
  const [folder] = /^\/run\/[^/]+/.exec(target) ?? [];
  const content = readIfPresent("/etc/resolv.conf");
  if (folder === undefined || content === undefined) return [];
  // With its folders, since the sandbox would make them private, and apt fetches as another user.
  const copy = new Tree(namespace.makeFolder("resolver"));
  copy.write(target, content);
  return [{ source: copy.resolve(folder), target: folder, writable: true }];
}
