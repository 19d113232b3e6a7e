import { closeSync, existsSync, fsyncSync, openSync, renameSync } from "node:fs";
import { dirname } from "node:path";
import { InputError } from "../../base/errors.js";
import { syncPath } from "../../base/files.js";
import { removeFile } from "../../base/remove.js";
import { Scope } from "../../base/scope.js";
import { backUp } from "../../be/backup.js";
import { openSystem } from "../../be/system.js";
import type { CommandMain } from "../command.js";
import { print } from "../output.js";
import { createParser, parse } from "../parser.js";
import { showProgress } from "../progress.js";
import { withFailureLog } from "./logs.js";
import { POOL_OPTION, poolSpec } from "./shared.js";

export const main: CommandMain = (args, context) =>
  withFailureLog("backup", context, async () => {
    const parser = createParser(context)
      .description(
        "Save boot environments and all shared datasets in a file, from which `gharial restore` makes a disk.",
      )
      .argument("<file>", "the file to make")
      .argument("[be...]", "boot environments, or snapshots as BE@NAME; by default the one that boots")
      .option(...POOL_OPTION);
    if (!(await parse(parser, args))) return 0;
    const [file = "", ...names] = parser.args;
    if (existsSync(file)) throw new InputError("file-exists", `${file} already exists`);
    if (!existsSync(dirname(file))) throw new InputError("no-such-folder", `there is no folder ${dirname(file)}`);

    const { log, signal } = context;
    await using system = await openSystem(poolSpec(parser.opts<{ root?: string }>().root), { log, signal });
    await using scope = new Scope();
    const draft = `${file}.gharial-draft`;
    removeFile(draft);
    const fd = openSync(draft, "wx", 0o600);
    scope.defer(() => removeFile(draft));
    scope.defer(() => closeSync(fd));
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
