// Reads a backup or an exported boot environment to its end, to find damage before anything depends on it.
import { fstatSync, readSync } from "node:fs";
import { hasCode, InputError, messageOf } from "../base/errors.js";
import type { Operation } from "../base/log.js";
import { BACKENDS, isPoolType } from "../storage/backends.js";
import { notFrom, readHeader } from "../storage/framing.js";
import { BACKUP_FORMAT, type BackupHeader, parseBackupHeader } from "./backup.js";
import { EXPORT_FORMAT, parseExportHeader } from "../be/stream.js";

export interface Verdict {
  /** Nothing, for an exported boot environment. */
  readonly backup: BackupHeader | undefined;
  /** Release 0.1.0 wrote none. */
  readonly hasChecksums: boolean;
}

export async function verifyStream(fd: number, operation: Operation): Promise<Verdict> {
  const writer = "gharial backup` or `beadm export";
  const header = await readHeader(fd, { writer, newest: BACKUP_FORMAT });
  const { gharial, poolType } = header;
  const hasChecksums = header.framing !== undefined;
  if (gharial === "backup") {
    const backup = parseBackupHeader(header);
    await verifyBackup(backup, fd, operation);
    return { backup, hasChecksums };
  }
  if (!String(gharial).endsWith("boot-environment") || !isPoolType(poolType)) throw notFrom(writer);
  await BACKENDS[poolType].checkStream(fd, operation);
  warnOfMore(fd, operation);
  return { backup: undefined, hasChecksums };
}

/** `fd` has been read up to the end of the header. */
export async function verifyBackup(header: BackupHeader, fd: number, operation: Operation): Promise<void> {
  const { poolType, shared, unmounted = [], environments, zones = [] } = header;
  const parts = [
    ...shared.map(({ mountpoint }) => ({ title: mountpoint, isExport: false })),
    ...unmounted.map(({ name }) => ({ title: name, isExport: false })),
    ...environments.map((name) => ({ title: name, isExport: true })),
    ...zones.map(({ dataset }) => ({ title: dataset, isExport: false })),
  ];
  for (const [index, { title, isExport }] of parts.entries()) {
    operation.log?.progress((100 * index) / parts.length, `Checking ${title}`);
    try {
      if (isExport) parseExportHeader(await readHeader(fd, { newest: EXPORT_FORMAT }), poolType);
      await BACKENDS[poolType].checkStream(fd, operation);
    } catch (error) {
      if (!hasCode(error, "bad-stream")) throw error;
      throw new InputError("bad-stream", `${messageOf(error)}, in the part for ${title}`);
    }
  }
  warnOfMore(fd, operation);
}

/** What the stream holds is whole all the same. A device is expected to be larger than it. */
function warnOfMore(fd: number, { log }: Operation): void {
  if (fstatSync(fd).isFile() && readSync(fd, Buffer.alloc(1)) > 0) {
    log?.warning("the file goes on after the end of the stream, and the rest is not used");
  }
}
