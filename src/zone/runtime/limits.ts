// A zone's caps and resource controls as Linux has them, and the cgroup that enforces them.
import { chownSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { GharialError } from "../../base/errors.js";
import { removeIfEmpty } from "../../base/files.js";
import { readMounts } from "../../block/mounts.js";
import { requiredText, resourcesOf, textOf, tuplesOf, type ZoneConfig } from "../config/model.js";
import { parseZoneSize } from "../config/values.js";
import { activeZones } from "./record.js";

/** The resource controls that have a counterpart, without their `zone.`. */
const CONTROLS = [
  ...["cpu-shares", "cpu-cap", "max-lwps", "max-processes", "max-physical-memory", "max-swap", "max-locked-memory"],
  ...["max-msg-ids", "max-sem-ids", "max-shm-ids", "max-shm-memory"],
];
const CPU_PERIOD = 100_000;
/** Solaris gives a zone one share by default, and Linux gives a group this many. */
const LINUX_SHARES = 1024;
const MOST_LINUX_SHARES = 262_144;
/** The same with cgroup2 alone. */
const LINUX_WEIGHT = 100;
const MOST_LINUX_WEIGHT = 10_000;
/** The kernel refuses more tasks, and a longer quota in microseconds. */
const MOST_TASKS = 2 ** 22;
const MOST_QUOTA = 2 ** 44 - 1;
const PAGE = 4096;
const MOST_IPC_IDS = 32768;

export interface Limits {
  /** As the OCI runtime specification has them. */
  readonly resources: {
    readonly memory: object;
    readonly cpu: object;
    readonly pids?: object;
    readonly unified?: object;
  };
  readonly lockedMemory: number | undefined;
  /** For the zone's IPC namespace. */
  readonly sysctls: Readonly<Record<string, string>>;
  /** The least and the most processors of `dedicated-cpu`. */
  readonly dedicated: readonly [number, number] | undefined;
  /** The resource controls that have no effect. */
  readonly inert: readonly string[];
}

export function limitsOf(config: ZoneConfig, isUnified: boolean = false): Limits {
  const { controls, inert } = readControls(config);
  const shares = controls.get("cpu-shares");
  const cap = controls.get("cpu-cap");
  const total = controls.get("max-swap");
  const tasks = least(controls.get("max-lwps"), controls.get("max-processes"));
  const [range] = resourcesOf(config, "dedicated-cpu").map((resource) => textOf(resource, "ncpus"));
  const [fewest, most = fewest] = range?.split("-").map(Number) ?? [];
  return {
    resources: {
      // On Solaris `swap` caps all that a zone has reserved, in memory or not.
      memory: { limit: least(controls.get("max-physical-memory"), total), swap: total },
      cpu: {
        ...(shares && !isUnified && { shares: Math.min(shares * LINUX_SHARES, MOST_LINUX_SHARES) }),
        ...(cap && { period: CPU_PERIOD, quota: Math.min(Math.round((cap * CPU_PERIOD) / 100), MOST_QUOTA) }),
      },
      pids: tasks === undefined ? undefined : { limit: Math.min(tasks, MOST_TASKS) },
      // Left to runc 1.1, the usual shares would become a weight of 39.
      ...(shares &&
        isUnified && { unified: { "cpu.weight": String(Math.min(shares * LINUX_WEIGHT, MOST_LINUX_WEIGHT)) } }),
    },
    lockedMemory: controls.get("max-locked-memory"),
    sysctls: ipcSysctls(controls),
    dedicated: fewest === undefined ? undefined : [fewest, most ?? fewest],
    inert,
  };
}

/** Where a limit is given twice, the lower one holds. */
function readControls(config: ZoneConfig): { controls: Map<string, number>; inert: string[] } {
  const controls = new Map<string, number>();
  const inert: string[] = [];
  const put = (name: string, value: number | undefined): void => {
    const lowest = least(value, controls.get(name));
    if (lowest !== undefined) controls.set(name, Math.min(lowest, Number.MAX_SAFE_INTEGER));
  };
  for (const name of CONTROLS) put(name, parseZoneSize(textOf(config, name)));
  for (const resource of resourcesOf(config, "capped-cpu")) put("cpu-cap", 100 * Number(textOf(resource, "ncpus")));
  for (const resource of resourcesOf(config, "capped-memory")) {
    put("max-physical-memory", parseZoneSize(textOf(resource, "physical")));
    put("max-swap", parseZoneSize(textOf(resource, "swap")));
    put("max-locked-memory", parseZoneSize(textOf(resource, "locked")));
  }
  for (const resource of resourcesOf(config, "rctl")) {
    const name = requiredText(resource, "name");
    const control = CONTROLS.find((known) => `zone.${known}` === name);
    const values = tuplesOf(resource, "value").filter(({ action }) => action === "deny" || control === "cpu-shares");
    if (control === undefined || values.length === 0) inert.push(name);
    else for (const { limit } of values) put(control, Number(limit));
  }
  return { controls, inert };
}

function ipcSysctls(controls: ReadonlyMap<string, number>): Record<string, string> {
  const idsOf = (kind: string): number | undefined => {
    const ids = controls.get(`max-${kind}-ids`);
    return ids && Math.min(ids, MOST_IPC_IDS);
  };
  const semaphores = idsOf("sem");
  const bytes = controls.get("max-shm-memory");
  const values = {
    msgmni: idsOf("msg"),
    // The first three are the kernel's defaults.
    sem: semaphores && `32000 1024000000 500 ${semaphores}`,
    shmmni: idsOf("shm"),
    shmmax: bytes,
    shmall: bytes && Math.ceil(bytes / PAGE),
  };
  return Object.fromEntries(
    Object.entries(values).flatMap(([name, value]) => (value === undefined ? [] : [[name, String(value)]])),
  );
}

function least(...values: readonly (number | undefined)[]): number | undefined {
  const given = values.filter((value) => value !== undefined);
  return given.length > 0 ? Math.min(...given) : undefined;
}

const UNIFIED_TOP = "/sys/fs/cgroup";
const PARENT = "/gharial-zones";

/** What a manager of services needs. The limits stay the host's. */
const DELEGATED = ["", "cgroup.procs", "cgroup.threads", "cgroup.subtree_control"];

export function cgroupOf(id: number): string {
  return `${PARENT}/${id}`;
}

/** Whether cgroup2 has all the controllers. */
export function isUnified(): boolean {
  return existsSync(`${UNIFIED_TOP}/cgroup.controllers`);
}

export function hasInnerCgroup(id: number, name: string): boolean {
  return existsSync(join(UNIFIED_TOP, cgroupOf(id), name));
}

export function delegateCgroup(id: number, idBase: number): void {
  const top = readMounts().find(({ type }) => type === "cgroup2")?.mountpoint;
  if (top === undefined) throw new GharialError("host-unfit", "this machine has no cgroup2, which systemd needs");
  for (const name of DELEGATED) chownSync(join(top, cgroupOf(id), name), idBase, idBase);
}

export function removeCgroup(id: number): void {
  const remove = (folder: string): void => {
    if (!existsSync(folder)) return;
    for (const entry of readdirSync(folder, { withFileTypes: true }))
      if (entry.isDirectory()) remove(join(folder, entry.name));
    removeIfEmpty(folder);
  };
  for (const { mountpoint } of readMounts().filter(({ type }) => /^cgroup2?$/.test(type))) {
    remove(join(mountpoint, cgroupOf(id)));
  }
}

/** From the top, among those that no other zone has. The first is always left to the host. */
export function chooseCpus(wanted: Limits["dedicated"]): number[] | undefined {
  if (!wanted) return undefined;
  const taken = activeZones().flatMap(({ cpus = [] }) => cpus);
  const online = readFileSync("/sys/devices/system/cpu/online", "utf8")
    .split(",")
    .flatMap((range) => {
      const [first = 0, last = first] = range.split("-").map(Number);
      return Array.from({ length: last - first + 1 }, (_, step) => first + step);
    });
  const free = online.slice(1).filter((cpu) => !taken.includes(cpu));
  if (free.length >= wanted[0]) return free.slice(-wanted[1]);
  throw new GharialError(
    "host-unfit",
    `dedicated-cpu asks for ${wanted[0]} processors, and ${free.length} can be spared`,
  );
}
