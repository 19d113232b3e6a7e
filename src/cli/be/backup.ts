import { existsSync, fsyncSync, renameSync } from "node:fs";
import { dirname } from "node:path";
import { InputError } from "../../base/errors.js";
import { openWithin, removeFile, syncPath } from "../../base/files.js";
import { nonEmpty } from "../../base/parse.js";
import { Scope } from "../../base/scope.js";
import { openSystem } from "../../be/system.js";
import { backUp, verifyStream } from "../../recovery/backup.js";
import type { CommandContext, CommandMain } from "../command.js";
import { print } from "../output.js";
import { createParser, parse } from "../parser.js";
import { systemAccess } from "../pool-access.js";
import { showProgress } from "../progress.js";
import { namingFile, openBackupFile } from "./backup-file.js";
import { withFailureLog } from "./logs.js";
import { POOL_OPTION, poolSpec } from "./shared.js";

export const main: CommandMain = (args, context) =>
  withFailureLog("backup", context, async () => {
    const parser = createParser(context)
      .description(
        "Save boot environments and all shared datasets in a file, from which `gharial restore` makes a disk.",
      )
      .argument("<file>", "the file to make, or with --verify the one to check")
      .argument("[be...]", "boot environments, or snapshots as BE@NAME; by default the one that boots")
      .option(...POOL_OPTION)
      .option("--verify", "check a backup or an exported boot environment for damage; - is standard input");
    if (!(await parse(parser, args))) return 0;
    const [file, ...names] = nonEmpty(parser.args, "operands");
    const { root, verify } = parser.opts<{ root?: string; verify?: boolean }>();
    if (verify && (names.length > 0 || root !== undefined)) throw new InputError("usage", "--verify takes only a file");
    if (verify) return verifyFile(file, context);
    if (existsSync(file)) throw new InputError("file-exists", `${file} already exists`);
    if (!existsSync(dirname(file))) throw new InputError("no-such-folder", `there is no folder ${dirname(file)}`);

    const { log } = context;
    await using system = await openSystem(poolSpec(root), systemAccess(context));
    await using scope = new Scope();
    const draft = `${file}.gharial-draft`;
    removeFile(draft);
    const fd = openWithin(scope, draft, "wx");
    scope.defer(() => removeFile(draft));
    const progress = scope.use(showProgress(context));
    const { environments, shared, unmounted = [], encrypted } = await backUp(system, names, fd);
    fsyncSync(fd);
    renameSync(draft, file);
    syncPath(dirname(file));
    progress[Symbol.dispose]();
    if (encrypted) log.warning(`the pool is encrypted, but ${file} is not`);
    print(`${file} holds ${environments.join(", ")} and ${shared.length + unmounted.length} shared datasets.`);
    return 0;
  });

async function verifyFile(file: string, context: CommandContext): Promise<number> {
  const { log, signal } = context;
  await using scope = new Scope();
  const { fd } = openBackupFile(file, scope);
  const progress = scope.use(showProgress(context));
  const { backup, hasChecksums } = await namingFile(file, undefined, () => verifyStream(fd, { log, signal }));
  progress[Symbol.dispose]();
  if (!hasChecksums) log.warning("an older Gharial wrote it without checksums, so not every kind of damage shows");
  const content = backup ? `a backup of ${backup.environments.join(", ")}` : "an exported boot environment";
  print(`No damage was found in ${file === "-" ? "the stream" : file}, ${content}.`);
  return 0;
}
