// Sets one zone up to run, and clears it away again. The caller holds the zone's lock.
import { chownSync, readFileSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { describeError, GharialError, hasCode } from "../../base/errors.js";
import { makeFolders, readIfPresent, removeTree } from "../../base/files.js";
import type { Operation } from "../../base/log.js";
import { matchAllGroups, required, wordsOf } from "../../base/parse.js";
import { run, SYSTEM_PATH } from "../../base/run.js";
import { Scope } from "../../base/scope.js";
import { isExclusive, textOf, type ZoneConfig, zonepathOf } from "../config/model.js";
import { activeEnvironment } from "../files.js";
import type { ZoneHost } from "../host.js";
import type { StoredZone } from "../store.js";
import { requireFit } from "../verify.js";
import { makeZonepath, refuseMountsIn, rootOf } from "../zonepath.js";
import { INIT, readBootOptions } from "./boot-options.js";
import type { Pty } from "./console.js";
import { mountLasting, stageFileSystems } from "./file-systems.js";
import { IdMap } from "./idmap.js";
import { cgroupOf, chooseCpus, delegateCgroup, isUnified, limitsOf, removeCgroup } from "./limits.js";
import { managesNetwork } from "./links.js";
import { applyNat, forgetFlowsOf } from "./nat/apply.js";
import { chooseLease, lockNat, thisNetwork } from "./nat/leases.js";
import { connect, disconnect, planNetwork, withLease } from "./network.js";
import { privilegesOf } from "./privileges.js";
import {
  type ActiveZone,
  claimId,
  idBaseOf,
  isAlive,
  readRecord,
  readRecords,
  runtimePath,
  startTimeOf,
  writeRecord,
  type ZoneRecord,
} from "./record.js";
import { resolverOf } from "./resolver.js";
import { bind, CONTAINER, formatSpec, requireRunc, runcArguments } from "./runc.js";
import {
  detach,
  devicesOf,
  makeStaging,
  pinNetwork,
  stageDevices,
  stageSettings,
  stageSysfs,
  stagingOf,
} from "./staging.js";

const POLL_MS = 10;

/** Leaves the zone ready: all is in place, and its init waits to be started. Each step is noted before it is taken. */
export async function makeReady(
  host: ZoneHost,
  zone: StoredZone,
  terminal: Pty,
  bootOptions: readonly string[],
): Promise<ActiveZone> {
  const { config, installation } = zone;
  const args = initCommand(config, bootOptions);
  requireRunc();
  await clearLeftovers(host, config.name);
  await requireFit(host, zone);
  let network = await planNetwork(config, host.store.tree, host.operation);
  for (const warning of network.warnings) host.operation.log?.warning(warning);
  const limits = limitsOf(config, isUnified());
  const cpus = chooseCpus(limits.dedicated);

  const id = claimId();
  const idBase = idBaseOf(id);
  let record: ZoneRecord = { id, host: host.key, name: config.name, state: "ready", cpus, undo: [] };
  const note = (change: Partial<ZoneRecord>): void => writeRecord((record = { ...record, ...change }));
  note({});
  await using undo = new Scope();
  undo.defer(() => tearDown(id, host.operation));

  const { uuid } = required(installation, "the zone's installation");
  if (network.nat) {
    using _lock = await lockNat(host.operation);
    const nat = await chooseLease(network.nat, uuid, host.operation);
    note({ nat });
    network = withLease(network, nat);
  }
  const root = rootOf(zonepathOf(config));
  if (installation?.folder !== undefined) {
    const { pool } = await host.requireSystem();
    const { dataset } = await activeEnvironment(host, installation.folder);
    makeZonepath(zonepathOf(config));
    makeFolders(root);
    refuseMountsIn(root);
    note({ dataset, mountpoint: root });
    await mountLasting(host, pool, dataset, root);
  }
  const staging = makeStaging(id);
  using map = await IdMap.create(idBase);
  map.bind(root, staging.makeFolder("root"));
  chownSync(terminal.path, idBase, idBase);
  const devices = devicesOf(config);
  const spec = formatSpec({
    idBase,
    args,
    devices,
    limits,
    cpus,
    root: staging.resolve("root"),
    hostname: config.name,
    cgroup: cgroupOf(id),
    env: { PATH: SYSTEM_PATH, TERM: "vt220", container: "gharial", container_uuid: installation?.uuid },
    capabilities: privilegesOf(textOf(config, "limitpriv"), managesNetwork(config)).capabilities,
    hostSysfs: isExclusive(config) ? undefined : stageSysfs(staging),
    mounts: [
      bind(terminal.path, "/dev/console"),
      ...stageSettings(staging, config, network.links),
      ...stageDevices(staging, devices, idBase),
      ...(await stageFileSystems(host, config, staging, map)),
    ],
  });

  const pid = await createContainer(id, spec, terminal, host.operation);
  // An init that has ended already has no start time, and so never counts as alive.
  const init = { pid, started: startTimeOf(pid) ?? "never" };
  note({ init });
  delegateCgroup(id, idBase);
  await limitIpc(limits.sysctls, pid, idBase, host.operation);
  if (network.links.length > 0) pinNetwork(staging, pid);
  await connect(network, {
    ...host.operation,
    id,
    pid,
    uuid,
    lease: record.nat,
    onChange: (change) => note({ undo: [...record.undo, change] }),
  });
  undo.move();
  return { ...record, init };
}

export async function startInit(zone: ActiveZone, operation: Operation): Promise<void> {
  await run("runc", runcArguments(zone.id, "start", CONTAINER), operation);
  writeRecord({ ...zone, state: "running" });
}

/** Kills whatever still runs, and takes back all that the zone was lent. It can be repeated. */
export async function tearDown(id: number, { log }: Operation): Promise<void> {
  const record = readRecord(id);
  if (!record) return;
  if (isAlive(record)) signalInit(record, "SIGKILL");
  while (isAlive(record)) await sleep(POLL_MS);
  // If we were killed while runc made it, only runc knows its process.
  if (!record.init) await run("runc", runcArguments(id, "delete", "--force", CONTAINER), { log, accept: "any" });
  const staging = stagingOf(id);
  await disconnect(record.undo, staging.resolve("net"), { log });
  if (record.nat?.network === thisNetwork()) await releaseNat(record.nat.address, { log });
  removeCgroup(id);
  detach(staging.root);
  if (record.mountpoint !== undefined) detach(record.mountpoint);
  refuseMountsIn(runtimePath(id));
  removeTree(runtimePath(id));
}

/** A zone must halt even on a host that has lost nft meanwhile. */
async function releaseNat(address: string, operation: Operation): Promise<void> {
  try {
    await applyNat(operation);
    await forgetFlowsOf(address, operation);
  } catch (error) {
    if (!(error instanceof GharialError)) throw error;
    operation.log?.warning(`cannot remove the zone's NAT rules: ${describeError(error)}`);
  }
}

/** Clears away an earlier run of the zone that nobody saw end. */
export async function clearLeftovers(host: ZoneHost, name: string): Promise<void> {
  for (const record of readRecords()) {
    if (record.host === host.key && record.name === name && !isAlive(record)) await tearDown(record.id, host.operation);
  }
}

export function signalInit({ init }: ActiveZone, signal: NodeJS.Signals | number): void {
  try {
    process.kill(init.pid, signal);
  } catch (error) {
    if (!hasCode(error, "ESRCH")) throw error;
  }
}

/** The options of this boot take the place of `bootargs`. */
function initCommand(config: ZoneConfig, given: readonly string[]): string[] {
  const { init, arguments: args } = readBootOptions(given.length > 0 ? given : wordsOf(textOf(config, "bootargs")));
  const hasResolver = resolverOf(config) !== undefined;
  return [init, ...args, ...(hasResolver && init === INIT ? ["systemd.mask=systemd-resolved.service"] : [])];
}

/** Returns the process that will become the zone's init. */
async function createContainer(id: number, spec: string, { slave }: Pty, operation: Operation): Promise<number> {
  const logFile = runtimePath(id, "runc.log");
  const pidFile = runtimePath(id, "pid");
  writeFileSync(runtimePath(id, "config.json"), spec, { mode: 0o600 });
  const args = ["--log", logFile, "create", "--bundle", runtimePath(id), "--pid-file", pidFile, CONTAINER];
  const streams = { stdin: slave, stdout: slave, stderr: slave };
  const { status } = await run("runc", runcArguments(id, ...args), { ...operation, ...streams, accept: "any" });
  if (status === 0) return Number(readFileSync(pidFile, "utf8"));
  const cause = matchAllGroups(readIfPresent(logFile), /msg="(.*)"/g, 1)
    .at(-1)?.[0]
    .replaceAll('\\"', '"');
  throw new GharialError("tool-failed", `runc failed with status ${status}`, { cause });
}

/** Older kernels let only the host's root set these, and newer ones only the zone's. */
async function limitIpc(
  sysctls: Readonly<Record<string, string>>,
  pid: number,
  idBase: number,
  operation: Operation,
): Promise<void> {
  for (const [name, input] of Object.entries(sysctls)) {
    const write = (...as: string[]): Promise<unknown> =>
      run("tee", [`/proc/sys/kernel/${name}`], {
        ...operation,
        input,
        wrapper: ["nsenter", `--ipc=/proc/${pid}/ns/ipc`, ...as, "--"],
      });
    await write().catch(() => write(`--setuid=${idBase}`));
  }
}
