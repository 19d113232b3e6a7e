import { readFileSync } from "node:fs";
import { describeError } from "../base/errors.js";
import { withOpen } from "../base/files.js";
import { systemCall } from "../base/native.js";
import { wordsOf } from "../base/parse.js";
import { run } from "../base/run.js";
import { exclusively } from "../be/change.js";
import type { EnvironmentList } from "../be/list.js";
import { menuEntries, publish } from "../be/menu.js";
import type { System } from "../be/system.js";
import { joinKernelArguments } from "../boot/arguments.js";
import { HOST } from "../platform/index.js";

const kexecFileLoad = systemCall("long syscall(long, long kernel, long initramfs, long length, const char *, long)");

/** With `fast`, the next kernel is started by this one and the firmware is passed by, if the machine can do that. */
export async function reboot(system: System, { fast = false }: { readonly fast?: boolean } = {}): Promise<void> {
  const isLoaded = fast && (await exclusively(system, (list) => loadNextKernel(system, list), { wait: true }));
  // Since systemd 257 an inhibitor holds root back too, and by now the menu has given up the trial.
  await run("systemctl", isLoaded ? ["--check-inhibitors=no", "kexec"] : ["reboot"], { log: system.log });
}

/** Does what GRUB would. Any restart after this goes through the firmware, and so to the default. */
async function loadNextKernel(system: System, { next, state }: EnvironmentList): Promise<boolean> {
  const entry = menuEntries(system, next ? [next] : [], state).find(({ id }) => id === next?.facts.uuid);
  if (!entry) return false;
  const fromGrub = ["console=tty0", `console=${HOST.serialConsole},115200`];
  const consoles = wordsOf(readFileSync("/proc/cmdline", "utf8")).filter((word) => fromGrub.includes(word));
  const line = joinKernelArguments([...consoles, ...entry.arguments, ...entry.trialArguments]);
  try {
    withOpen(system.boot.storePath(entry.kernel), "r", (kernel) =>
      withOpen(system.boot.storePath(entry.initramfs), "r", (initramfs) =>
        kexecFileLoad(HOST.systemCalls.kexecFileLoad, kernel, initramfs, Buffer.byteLength(line) + 1, line, 0),
      ),
    );
  } catch (error) {
    system.log?.warning(
      `cannot load the kernel for a fast reboot, so this is an ordinary one: ${describeError(error)}`,
    );
    return false;
  }
  await publish(system, { once: undefined });
  return true;
}
