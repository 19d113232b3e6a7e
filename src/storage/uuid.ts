import { readFileSync } from "node:fs";

/** The kernel's generator spares each command the milliseconds that `node:crypto` takes to load. */
export function newUuid(): string {
  return readFileSync("/proc/sys/kernel/random/uuid", "utf8").trim();
}
