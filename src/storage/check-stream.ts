// Reads what a pool's `send` wrote, and writes nothing. It needs neither a pool nor root.
import type { Operation } from "../base/log.js";
import { start } from "../base/run.js";
import { checkFramed, damaged, readHeader, type StreamingTool } from "./framing.js";
import type { PoolType } from "./pool.js";

export async function checkStream(type: PoolType, fd: number, operation: Operation): Promise<void> {
  const { children, datasets } = readHeader(fd);
  const listed = type === "btrfs" ? children : datasets;
  if (!Array.isArray(listed)) throw damaged("it does not list its datasets");
  const parts = listed.length + (type === "btrfs" ? 1 : 0);
  const startChecker = type === "btrfs" ? (): StreamingTool => dumpSendStream(operation) : undefined;
  for (let part = 0; part < parts; part++) await checkFramed(fd, startChecker, operation.signal);
}

/** btrfs checks the CRC of each command that it lists. */
function dumpSendStream(operation: Operation): StreamingTool {
  const tool = start("btrfs", ["receive", "--dump"], { ...operation, stdin: "pipe", stdout: "pipe" });
  tool.process.stdout?.resume();
  return tool;
}
