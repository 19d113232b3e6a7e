// Makes a system anew on one disk, from what `backUp` wrote.
import { randomUUID } from "node:crypto";
import { InputError } from "../base/errors.js";
import type { Operation } from "../base/log.js";
import { formatSize, MiB } from "../base/size.js";
import { Tree } from "../base/tree.js";
import { exclusively } from "../be/change.js";
import { encodeFacts } from "../be/facts.js";
import { hostOwner } from "../be/host.js";
import { EnvironmentList } from "../be/list.js";
import { reinstallLoader } from "../be/loader.js";
import { publish } from "../be/menu.js";
import { importEnvironment } from "../be/operations.js";
import { addReserves, type Reserve, RESERVE_ROLES } from "../be/reserves.js";
import { LENT } from "../be/zones.js";
import { DeviceStack } from "../block/stack.js";
import { openBootPool } from "../boot/pool.js";
import { BACKENDS, createPoolOn } from "../storage/backends.js";
import { UNMOUNTED } from "../storage/layout.js";
import type { BackupHeader } from "./backup.js";
import { type ErasePlan, type EraseRequest, planErase, requireTools } from "./erase.js";

export interface RestoreOptions extends Operation {
  /** Of the new pool, if the old one was encrypted. */
  readonly passphrase?: string;
}

/** What a pool needs beside its files. */
const WORKING_ROOM = 256 * MiB;

/** Lays the disk out as the saved system's was, and writes nothing. `backupSize` is 0 if it is not known. */
export function planRestore(
  header: BackupHeader,
  disk: string,
  backupSize: number,
  operation: Operation,
): Promise<ErasePlan> {
  const { bootPool, used, disks } = header;
  // The backup may hold less than its pool did, and a pool may keep the same files in less room than the backup.
  const needed = Math.min(used, backupSize || used);
  const { sectorSize = 512, rootPool = Infinity } = disks?.[0] ?? {};
  const layout = { sectorSize, bootPool, rootPool, reserves: disks && reservesToRestore(header) };
  const request: EraseRequest = {
    disk,
    layout,
    needed,
    wanted: Math.min(1.25 * needed + WORKING_ROOM, rootPool - WORKING_ROOM),
    tooSmall: (size, least) =>
      new InputError("disk-too-small", `${disk} has ${formatSize(size)}, and needs more than ${formatSize(least)}`),
  };
  return planErase(request, operation);
}

/** Finds what would stop a restore on this machine, while the disk is still whole. */
export async function requireToolsFor(
  { poolType, poolName, encrypted }: BackupHeader,
  operation: Operation,
): Promise<void> {
  const { tools, canEncrypt } = BACKENDS[poolType];
  requireTools([...tools, ...(encrypted && !canEncrypt ? ["cryptsetup"] : [])]);
  await BACKENDS[poolType].dryRun?.({ name: poolName }, { datasets: [], volumes: [] }, operation);
}

/** Each half of a mirror has swap, and one of them has the dump partition. The one disk gets one half's share. */
function reservesToRestore({ disks = [] }: BackupHeader): Reserve[] {
  return RESERVE_ROLES.flatMap((role) => {
    const ofEachDisk = disks.map(({ reserves }) => reserves.filter((reserve) => reserve.role === role));
    return ofEachDisk.find(({ length }) => length > 0) ?? [];
  });
}

/** Erases the disk. `fd` has been read up to the end of the header. */
export async function restore(
  header: BackupHeader,
  fd: number,
  plan: ErasePlan,
  options: RestoreOptions,
): Promise<void> {
  const { poolType: type, poolName: name, suite, shared, environments, zones = [], unmounted = [], timeout } = header;
  const { passphrase, log, signal } = options;
  const operation = { log, signal };
  await using stack = new DeviceStack();
  const { disk, device, reserves } = await plan.erase(stack, operation);
  await using pool = await createPoolOn(stack, { type, name, devices: [device], passphrase, suite }, operation);
  using boot = await openBootPool([disk]);
  const system = { ...operation, disks: [disk], pool, boot };

  let done = 0;
  const report = (what: string): void =>
    log?.progress((100 * done++) / (shared.length + environments.length + zones.length + unmounted.length + 1), what);
  for (const { name: dataset, mountpoint } of shared) {
    report(`Restoring ${mountpoint}`);
    await pool.receive(dataset, fd, { ...operation, mountpoint });
  }
  for (const { name: dataset, mountpoint } of unmounted) {
    report(`Restoring ${dataset}`);
    await pool.receive(dataset, fd, { ...operation, facts: { [UNMOUNTED]: mountpoint } });
  }
  for (const [index, environment] of environments.entries()) {
    report(`Restoring ${environment}`);
    await exclusively(system, (list) =>
      importEnvironment(hostOwner(system, list), environment, fd, { activate: index === 0 }),
    );
  }
  const restored = await EnvironmentList.read(system);
  // A backup that does not record its disks may be of a system that had no swap, and now has.
  for (const { dataset } of header.disks ? [] : restored.environments) {
    await using files = await pool.open(dataset);
    addReserves(new Tree(files.root), reserves);
  }
  for (const { dataset, environment } of zones) {
    report(`Restoring ${dataset}`);
    const parent = environment === undefined ? undefined : restored.get(environment).facts.uuid;
    const facts = parent === undefined ? { [LENT]: "true" } : encodeFacts({ uuid: randomUUID(), parent, active: 1 });
    await pool.receive(dataset, fd, { ...operation, facts });
  }
  // Last, so that a disk with half a system on it does not boot.
  report("Installing the loader");
  await exclusively(system, async (list) => {
    await publish(system, { timeout, files: true });
    await reinstallLoader(system, list, list.source);
  });
}
