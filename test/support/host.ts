import { readdirSync, readFileSync } from "node:fs";
import { tool } from "./commands.js";

/**
 * The loop devices, mounts and processes of this machine that have to do with `folder`. Poll for none: the kernel frees
 * a loop device only after its last close, which may be that of another test which looks at every device.
 */
export function tracesOf(folder: string) {
  const loops = tool("losetup", "--list", "--noheadings", "--output", "NAME,BACK-FILE").split("\n");
  const mounts = tool("findmnt", "--list", "--noheadings").split("\n");
  return [...loops, ...mounts, ...processes().map(({ command }) => command)].filter((line) => line.includes(folder));
}

export function processes() {
  return readdirSync("/proc")
    .filter((name) => /^\d+$/.test(name))
    .flatMap((pid) => {
      try {
        const [state, parent] = readFileSync(`/proc/${pid}/stat`, "utf8")
          .replace(/^.*\) /s, "")
          .split(" ");
        const command = readFileSync(`/proc/${pid}/cmdline`, "utf8").replaceAll("\0", " ");
        return state === "Z" ? [] : [{ pid: Number(pid), parent: Number(parent), command }];
      } catch {
        return []; // It ended while we looked.
      }
    });
}

export function descendantsOf(pid: number, all = processes()): ReturnType<typeof processes> {
  return all.filter(({ parent }) => parent === pid).flatMap((child) => [child, ...descendantsOf(child.pid, all)]);
}
