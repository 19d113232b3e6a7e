import { describeError } from "../../base/errors.js";
import type { MountedSystem } from "../../base/sandbox.js";
import type { CommandContext } from "../command.js";
import { printError } from "../output.js";

/** Lets the user look at what a failed step left, and returns when the shell ends. */
export async function openShell(
  error: unknown,
  system: MountedSystem | undefined,
  context: CommandContext,
): Promise<void> {
  printError(`${context.name}: ${context.log.redact(describeError(error))}`);
  if (!system) {
    printError("There is no target yet to open a shell in.");
    return;
  }
  const terminal = { stdin: "inherit", stdout: "inherit", stderr: "inherit", accept: "any" } as const;
  const env = { TERM: process.env.TERM, debian_chroot: "target" };
  const shell = ["/bin/bash", "/bin/sh"].find((path) => system.exists(path));
  const where = shell ? "in the target" : "on THIS machine, in the target's folder, since the target has none yet";
  printError(`This is a shell ${where}. Leave it with \`exit\`. A resume undoes what is changed here.`);
  if (shell) await system.run(shell, [], { ...terminal, env });
  else await system.namespace.run("sh", [], { ...terminal, env, cwd: system.root });
}
