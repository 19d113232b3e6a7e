// The mounts that a user asks for. Unlike our own, they are there for all to see and outlive the command.
import { readdirSync, realpathSync, statSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { GharialError, InputError, unlessMissing } from "../base/errors.js";
import { makeFolders, removeIfEmpty } from "../base/files.js";
import { mountArguments, type MountSpec } from "../base/namespace.js";
import { run, ToolError } from "../base/run.js";
import { Scope } from "../base/scope.js";
import { Tree } from "../base/tree.js";
import { readMounts } from "../block/mounts.js";
import { mountPlanned } from "../storage/layout.js";
import type { Environment, EnvironmentList } from "./list.js";
import { publish } from "./menu.js";
import { tryMakeResident } from "./residence.js";
import type { System } from "./system.js";

export interface MountOptions {
  /** An empty folder, which is made if it is missing. By default, one under `/run/gharial/mnt`. */
  readonly mountpoint?: string;
  readonly readOnly?: boolean;
  /** Also mounts the boot pool, on `bootpool_data` at the top. */
  readonly bootPool?: boolean;
}

export interface UnmountOptions {
  /** Detaches it even if it is busy. */
  readonly force?: boolean;
  /** Does nothing, where it would otherwise fail, if it is not mounted. */
  readonly ifMounted?: boolean;
}

/** A boot environment of the host, or of a zone. */
type Mountable = Pick<Environment, "name" | "dataset">;

const DEFAULT_FOLDER = "/run/gharial/mnt";
const BOOT_POOL_FOLDER = "bootpool_data";

/** Returns the mount point. `flags` are more options for each mount. */
export async function mount(
  system: System,
  environment: Mountable,
  options: MountOptions,
  flags: readonly string[] = [],
): Promise<string> {
  const { pool, boot, log } = system;
  const [taken] = await mountpointsOf(system, environment);
  if (taken !== undefined) throw new GharialError("be-mounted", `${environment.name} is mounted on ${taken} already`);
  const plan = await pool.planMounts(environment.dataset, { lasting: true });
  if (options.bootPool) plan.push({ path: BOOT_POOL_FOLDER, source: boot.device, type: "ext4" });

  await using undo = new Scope();
  const root = prepareMountpoint(options.mountpoint ?? defaultMountpoint(system, environment), undo);
  await mountPlanned(plan, root, async (spec: MountSpec, at) => {
    await run("mount", mountArguments({ ...spec, options: [...(spec.options ?? []), ...flags] }, at), { log });
    undo.defer(() => run("umount", ["--", at], { log }));
  });
  if (options.readOnly) {
    // For these mounts only: the file systems beneath them are in use elsewhere.
    const readOnly = ["remount,bind,ro", ...flags].join();
    for (const { path } of plan) await run("mount", ["-o", readOnly, "--", new Tree(root).resolve(path)], { log });
  }
  undo.move();
  return root;
}

export async function unmount(
  system: System,
  list: EnvironmentList,
  environment: Environment,
  options: UnmountOptions,
): Promise<void> {
  list.refuseRunning(environment, "unmount");
  if (!(await unmountEverywhere(system, environment, options))) return;
  await using files = await system.pool.open(environment.dataset);
  removeIfEmpty(join(files.root, BOOT_POOL_FOLDER));
  await afterOutsideChange(system, environment);
}

/** Returns whether it was mounted. */
export async function unmountEverywhere(
  system: System,
  environment: Mountable,
  { force = false, ifMounted = false }: UnmountOptions,
): Promise<boolean> {
  const mountpoints = await mountpointsOf(system, environment);
  if (mountpoints.length === 0) {
    if (ifMounted) return false;
    throw new GharialError("be-not-mounted", `${environment.name} is not mounted`);
  }
  const tops = mountpoints.filter((path) => !mountpoints.some((other) => path.startsWith(`${other}/`)));
  for (const top of new Set(tops)) await unmountTree(system, environment, top, force);
  return true;
}

/** Whoever had its files may have changed its kernel. */
export async function afterOutsideChange(system: System, environment: Environment): Promise<void> {
  await system.pool.commit({ files: true });
  await tryMakeResident(system, environment);
  await publish(system);
}

/** Makes sure that nobody uses the boot environment, and keeps it so until disposed of. */
export async function claim(system: System, environment: Mountable): Promise<Disposable> {
  const { name, dataset } = environment;
  const [mountpoint] = await mountpointsOf(system, environment);
  if (mountpoint !== undefined) {
    throw new GharialError("be-mounted", `${name} is mounted on ${mountpoint}`, {
      hint: `Unmount it first: beadm unmount ${name}`,
    });
  }
  const lock = system.pool.tryLock({ dataset });
  if (lock) return lock;
  throw new GharialError("busy", `another command is at work in ${name}`, { hint: "Try again when it has finished." });
}

/** Where the boot environment, or any folder of it, is mounted. */
async function mountpointsOf({ pool }: System, { dataset }: Mountable): Promise<string[]> {
  const mounts = (await pool.mounts()).filter((entry) => `${entry.dataset}/`.startsWith(`${dataset}/`));
  return mounts.map(({ mountpoint }) => mountpoint);
}

async function unmountTree(system: System, { name }: Mountable, top: string, force: boolean): Promise<void> {
  const { log, boot } = system;
  const bootPoolFolder = join(top, BOOT_POOL_FOLDER);
  const hasBootPool = (): boolean => readMounts().some(({ mountpoint }) => mountpoint === bootPoolFolder);
  const hadBootPool = hasBootPool();
  try {
    await run("umount", ["--recursive", ...(force ? ["--lazy"] : []), "--", top], { log });
  } catch (cause) {
    if (hadBootPool && !hasBootPool()) {
      await run("mount", mountArguments({ source: boot.device, type: "ext4" }, bootPoolFolder), { log });
    }
    if (!(cause instanceof ToolError && cause.output.includes("busy"))) throw cause;
    throw new GharialError("mount-busy", `cannot unmount ${name}: ${top} is busy`, {
      hint: "End whatever has files open there, or use -f.",
    });
  }
  if (dirname(top) === DEFAULT_FOLDER) removeIfEmpty(top);
}

function defaultMountpoint({ pool }: System, { name }: Mountable): string {
  return join(DEFAULT_FOLDER, `${(pool.instance ?? pool.uuid).slice(0, 8)}-${name.replace(/:?\/+/g, "-")}`);
}

function prepareMountpoint(given: string, undo: Scope): string {
  const path = resolve(given);
  const stats = unlessMissing(() => statSync(path));
  if (stats && (!stats.isDirectory() || readdirSync(path).length > 0)) {
    throw new InputError("bad-mountpoint", `the mount point ${path} is not an empty folder`);
  }
  const made = makeFolders(path);
  undo.defer(() => {
    for (let folder = path; made !== undefined && folder.length >= made.length; folder = dirname(folder)) {
      removeIfEmpty(folder);
    }
  });
  return realpathSync(path);
}
