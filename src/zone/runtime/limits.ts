// A zone's caps and resource controls, as Linux has them.
import { requiredText, resourcesOf, textOf, tuplesOf, type ZoneConfig } from "../config/model.js";
import { parseZoneSize } from "../config/values.js";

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
