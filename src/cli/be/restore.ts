import { closeSync, openSync, statSync } from "node:fs";
import { InputError } from "../../base/errors.js";
import { requireRoot } from "../../base/privilege.js";
import { Scope } from "../../base/scope.js";
import { formatSize } from "../../base/size.js";
import { type BackupHeader, readBackupHeader } from "../../be/backup.js";
import { type DiskLayout, layOutDisk } from "../../be/erase.js";
import { restore } from "../../be/restore.js";
import { obtainPassphrase } from "../../storage/zfs/access.js";
import type { CommandMain } from "../command.js";
import { print } from "../output.js";
import { createParser, parse } from "../parser.js";
import { showProgress } from "../progress.js";
import { agreeToErase, type EraseFlags } from "./erase.js";
import { withFailureLog } from "./logs.js";

export const main: CommandMain = (args, context) =>
  withFailureLog("restore", context, async () => {
    const parser = createParser(context)
      .description("Erase a disk, and make on it the system that `gharial backup` saved.")
      .argument("<file>", "the backup")
      .argument("<disk>", "a whole disk, or an image file of the size that it is to have")
      .option("--yes", "erase the disk without asking")
      .option("--dry-run", "only show the plan");
    if (!(await parse(parser, args))) return 0;
    requireRoot("restore a system");
    const [file = "", disk = ""] = parser.args;
    const [source, target] = [file, disk].map((path) => statSync(path, { throwIfNoEntry: false }));
    if (!source || source.isDirectory())
      throw new InputError("no-such-file", "there is no such file", { place: { file } });
    if (source.dev === target?.dev && source.ino === target.ino)
      throw new InputError("usage", `${file} is named twice`);

    await using scope = new Scope();
    const fd = openSync(file, "r");
    scope.defer(() => closeSync(fd));
    const header = readBackupHeader(fd);
    const { log, signal } = context;
    const flags = parser.opts<EraseFlags>();
    const needsPassphrase = header.encrypted && !flags.dryRun;
    const passphrase = needsPassphrase
      ? await obtainPassphrase(header.poolName, { isNew: true, log, signal })
      : undefined;
    const layout = await agreeToErase(() => planFor(header, disk, source.size), flags, context);
    if (!layout) return 0;
    {
      using _progress = showProgress(context);
      await restore(header, fd, layout, { passphrase, log, signal });
    }
    print(`${disk} now boots ${header.environments[0] ?? ""}.`);
    return 0;
  });

/** The backup may hold less than its pool did, and a pool may keep the same files in less room than the backup. */
function planFor({ bootPool, used }: BackupHeader, disk: string, backupSize: number): DiskLayout {
  const { size, overhead, ...layout } = layOutDisk(disk, bootPool);
  const needed = Math.min(used, backupSize || used);
  if (layout.sizes.rootPool >= needed) return layout;
  throw new InputError(
    "disk-too-small",
    `${disk} has ${formatSize(size)}, and needs more than ${formatSize(needed + overhead)}`,
  );
}
