import { chownSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { GharialError } from "../../base/errors.js";
import { removeIfEmpty } from "../../base/files.js";
import { readMounts } from "../../block/mounts.js";
import type { Limits } from "./limits.js";
import { activeZones } from "./record.js";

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
