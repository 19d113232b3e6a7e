// A whole system in one stream: a line of JSON, then each shared dataset as its pool sends it, then each boot
// environment as `beadm export` writes it, then each dataset of their zones.
import { InputError } from "../base/errors.js";
import { Tree } from "../base/tree.js";
import { findPartition } from "../boot/partitions.js";
import { BACKENDS } from "../storage/backends.js";
import { readHeader, writeHeader } from "../storage/framing.js";
import { type PoolType, splitSnapshotName } from "../storage/pool.js";
import { newUuid } from "../storage/uuid.js";
import { exclusively } from "./change.js";
import { isValidName } from "./names.js";
import { exportEnvironment } from "./stream.js";
import type { Survey } from "./survey.js";
import type { System } from "./system.js";
import { LENT, ZoneSurvey } from "./zones.js";

export interface BackupHeader {
  readonly poolType: PoolType;
  readonly poolName: string;
  readonly encrypted: boolean;
  /** The Debian release of the first boot environment. */
  readonly suite: string | undefined;
  /** In bytes: the boot pool, and what the root pool held. */
  readonly bootPool: number;
  readonly used: number;
  readonly timeout: number;
  readonly shared: readonly { readonly name: string; readonly mountpoint: string }[];
  /** The first becomes the default. */
  readonly environments: readonly string[];
  /** A zone's active boot environment names its parent. A dataset that is lent to a zone has none. */
  readonly zones?: readonly { readonly dataset: string; readonly environment?: string }[];
}

const KIND = "backup";
const FORMAT = 1;
/** The fact that marks a shared dataset's snapshot as one that only a backup needs. */
const FOR_BACKUP = "backup";

/** Each name is a boot environment, or a snapshot as `BE@NAME`. Without any, it takes the default one. */
export function backUp(system: System, names: readonly string[], fd: number): Promise<BackupHeader> {
  const { pool, log, signal } = system;
  return exclusively(system, async (survey) => {
    const sources =
      names.length > 0 ? names.map((name) => survey.localName(name)) : [(survey.default ?? survey.source).name];
    const header = await describeSystem(system, survey, sources);
    const label = `backup-${newUuid().slice(0, 8)}`;
    const { shared, zones = [] } = header;
    const total = shared.length + sources.length + zones.length;
    try {
      // All before the long copy, so that they are of nearly one moment.
      for (const name of [...shared.map((one) => one.name), ...zones.map(({ dataset }) => dataset)]) {
        await pool.snapshot(`${name}@${label}`, { [FOR_BACKUP]: "true" });
      }
      writeHeader(fd, { gharial: KIND, format: FORMAT, ...header });
      for (const [index, { name, mountpoint }] of shared.entries()) {
        log?.progress((100 * index) / total, `Saving ${mountpoint}`);
        await pool.send(`${name}@${label}`, fd, { log, signal });
      }
      for (const [index, name] of sources.entries()) {
        log?.progress((100 * (shared.length + index)) / total, `Saving ${name}`);
        await exportEnvironment(system, survey, name, fd);
      }
      for (const [index, { dataset }] of zones.entries()) {
        log?.progress((100 * (total - zones.length + index)) / total, `Saving ${dataset}`);
        await pool.send(`${dataset}@${label}`, fd, { log, signal });
      }
    } finally {
      // Also those of a backup that was killed.
      for (const { name, facts } of (await pool.list()).snapshots) if (FOR_BACKUP in facts) await pool.destroy(name);
    }
    return header;
  });
}

export function readBackupHeader(fd: number): BackupHeader {
  const notOurs = new InputError("bad-stream", "the file is not one that `gharial backup` wrote");
  const { gharial, format, ...rest } = attempt(() => readHeader(fd), notOurs);
  if (gharial === KIND && Number(format) > FORMAT) {
    throw new InputError("newer-format", `the backup is in format ${String(format)}, from a newer Gharial`);
  }
  const header = rest as unknown as BackupHeader;
  const isSound = (): boolean =>
    Object.hasOwn(BACKENDS, header.poolType) &&
    isValidName(header.poolName) &&
    [header.bootPool, header.used, header.timeout].every(Number.isInteger) &&
    header.shared.every(
      ({ name, mountpoint }) => /^shared\/[\w.-]*\w[\w.-]*$/.test(name) && mountpoint.startsWith("/"),
    ) &&
    header.environments.length > 0 &&
    header.environments.every(isValidName) &&
    (header.zones ?? []).every(({ dataset }) => dataset.split("/").every(isValidName));
  if (gharial === KIND && attempt(isSound, notOurs)) return header;
  throw notOurs;
}

async function describeSystem(
  { pool, boot, disks }: System,
  survey: Survey,
  sources: readonly string[],
): Promise<BackupHeader> {
  const datasets = sources.map((name) =>
    name.includes("@") ? survey.getSnapshot(name).snapshot.name : survey.get(name).dataset,
  );
  const environments = sources.map((name) => splitSnapshotName(name)[0]);
  const twice = environments.find((name, index) => environments.indexOf(name) < index);
  if (twice !== undefined) throw new InputError("usage", `a backup can hold only one state of ${twice}`);
  await using files = await pool.open(datasets[0] ?? "");
  const { size, free } = await pool.capacity();
  return {
    poolType: pool.type,
    poolName: pool.name,
    encrypted: (await pool.isEncrypted?.()) ?? false,
    suite: /^VERSION_CODENAME=(\w+)$/m.exec(new Tree(files.root).read("/etc/os-release") ?? "")?.[1],
    bootPool: (disks[0] && findPartition(disks[0], "bootPool")?.size) ?? boot.usage().size,
    used: size - free,
    timeout: survey.state.timeout,
    shared: survey.inventory.datasets.flatMap(({ name, mountpoint }) => (mountpoint ? [{ name, mountpoint }] : [])),
    environments,
    zones: zoneDatasets(survey, environments),
  };
}

function zoneDatasets(survey: Survey, environments: readonly string[]): BackupHeader["zones"] {
  const zones = new ZoneSurvey(survey.inventory);
  const active = environments.flatMap((environment) =>
    zones.activeOf(survey.get(environment).facts.uuid).map(({ dataset }) => ({ dataset, environment })),
  );
  const lent = survey.inventory.datasets.filter(({ facts }) => LENT in facts).map(({ name }) => ({ dataset: name }));
  return [...active, ...lent];
}

/** A header that is missing or of another shape is all one to the user. */
function attempt<T>(action: () => T, failure: InputError): T {
  try {
    return action();
  } catch (error) {
    throw error instanceof InputError || error instanceof TypeError ? failure : error;
  }
}
