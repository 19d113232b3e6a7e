import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { repository, scratch } from "../support/commands.js";

const BOOT_FILES = join(repository, "system/be/files");

/**
 * A folder that stands for a system which is booting, with this machine's tools. Its /proc and /run are plain folders,
 * so a script that restarts the machine only writes a file.
 */
export function earlyBoot(commandLine: string) {
  const root = scratch();
  const write = (path: string, content: string) => {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), content, { mode: 0o755 });
  };
  const read = (path: string) => (existsSync(join(root, path)) ? readFileSync(join(root, path), "utf8") : undefined);
  write("/proc/cmdline", `${commandLine}\n`);
  const sandbox = [
    ["--unshare-all", "--die-with-parent", "--cap-drop", "ALL"],
    ["--bind", root, "/"],
    ["--dev", "/dev"],
    ["--ro-bind", "/usr/bin", "/usr/bin"],
    ["--ro-bind", "/usr/lib", "/lib"],
    ["--ro-bind-try", "/usr/lib64", "/lib64"],
    ["--ro-bind", "/etc/alternatives", "/etc/alternatives"],
    ["--ro-bind", join(BOOT_FILES, "usr/lib"), "/usr/lib"],
    ["--ro-bind", "/usr/bin", "/bin"],
  ].flat();
  const sh = (script: string) => spawnSync("bwrap", [...sandbox, "/bin/sh", "-c", script], { encoding: "utf8" });
  return { root, write, read, sh };
}
