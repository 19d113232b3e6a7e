import { statSync } from "node:fs";
import { InputError } from "../../base/errors.js";
import { reopen } from "../../base/files.js";
import { requireRoot } from "../../base/host.js";
import { required } from "../../base/parse.js";
import { Scope } from "../../base/scope.js";
import { deviceNumber } from "../../block/device.js";
import { obtainPassphrase } from "../../block/passphrase.js";
import { wholeDisk } from "../../block/stack.js";
import { requireTypable } from "../../keys/keyboard.js";
import { type BackupHeader, readBackupHeader, verifyBackup } from "../../recovery/backup.js";
import { planRestore, requireToolsFor, restore } from "../../recovery/restore.js";
import type { CommandContext, CommandMain } from "../command.js";
import { print } from "../output.js";
import { createParser, parse } from "../parser.js";
import { askPassphrase } from "../pool-access.js";
import { showProgress } from "../progress.js";
import { type BackupFile, namingFile, openBackupFile, spool } from "./backup-file.js";
import { withFailureLog } from "./logs.js";
import { agreeToErase, type EraseFlags } from "./shared.js";

const UNTOUCHED = "Nothing was written.";

export const main: CommandMain = (args, context) =>
  withFailureLog("restore", context, async () => {
    const parser = createParser(context)
      .description("Erase a disk, and make on it the system that `gharial backup` saved.")
      .argument("<file>", "the backup, or - for standard input")
      .argument("<disk>", "a whole disk, or an image file of the size that it is to have")
      .option("--yes", "erase the disk without asking")
      .option("--dry-run", "only check the backup and show the plan")
      .option("--no-verify", "erase the disk without reading the whole backup first");
    if (!(await parse(parser, args))) return 0;
    requireRoot("restore a system");
    const file = required(parser.args[0], "the backup");
    const disk = required(parser.args[1], "the disk");
    const flags = parser.opts<EraseFlags & { readonly verify: boolean }>();
    const { log, signal } = context;
    const operation = { log, signal };

    await using scope = new Scope();
    const source = openBackupFile(file, scope);
    refuseOverlap(file, source, disk);
    if (source.isStandardInput && !flags.yes && !flags.dryRun) {
      throw new InputError("usage", "the backup is on standard input, so the question cannot be answered there", {
        hint: "Add --yes.",
      });
    }
    const header = await namingFile(file, UNTOUCHED, () => readBackupHeader(source.fd));
    const plan = await planRestore(header, disk, source.stats.size, operation);
    // A pipe can be read only once. A blank disk has nothing to lose, and damage shows during the copy.
    const isChecked = flags.verify && (source.isSeekable || !plan.isBlank || flags.dryRun === true);
    const check = (): Promise<number> => checkFirst(header, source, { isNeededAgain: !flags.dryRun, scope }, context);
    const fd = isChecked ? await namingFile(file, UNTOUCHED, check) : source.fd;
    if (!flags.dryRun) await requireToolsFor(header, operation);
    if (!(await agreeToErase(plan, flags, context))) return 0;

    const passphrase = header.encrypted
      ? await obtainPassphrase(header.poolName, { isNew: true, ask: askPassphrase, log, signal })
      : undefined;
    if (passphrase !== undefined && header.keymap !== undefined) requireTypable(passphrase, header.keymap);
    {
      using _progress = showProgress(context);
      const hint = `${disk} holds a part of the system, and does not boot.`;
      await namingFile(file, hint, () => restore(header, fd, plan, { ...operation, passphrase }));
    }
    print(`${disk} now boots ${header.environments[0]}.`);
    if (header.encrypted) print("Only the passphrase unlocks it. `gharial key add` gives it other ways.");
    return 0;
  });

function refuseOverlap(file: string, { stats }: BackupFile, disk: string): void {
  const target = statSync(disk, { throwIfNoEntry: false });
  if (stats.dev === target?.dev && stats.ino === target.ino) throw new InputError("usage", `${file} is named twice`);
  if (stats.isBlockDevice() && deviceNumber(wholeDisk(file)) === deviceNumber(disk)) {
    throw new InputError("usage", `the backup ${file} is on ${disk}, which would be erased`);
  }
}

/** Reads the backup to its end. Returns an open file that has all after the header once more. */
async function checkFirst(
  header: BackupHeader,
  { fd, isSeekable }: BackupFile,
  { isNeededAgain, scope }: { readonly isNeededAgain: boolean; readonly scope: Scope },
  context: CommandContext,
): Promise<number> {
  const { log, signal } = context;
  using _progress = showProgress(context);
  if (isSeekable) {
    const second = reopen(scope, fd);
    await readBackupHeader(second);
    await verifyBackup(header, second, { log, signal });
    return fd;
  }
  const copy = isNeededAgain ? await spool(fd, scope, signal) : undefined;
  await verifyBackup(header, copy === undefined ? fd : reopen(scope, copy), { log, signal });
  return copy === undefined ? fd : reopen(scope, copy);
}
