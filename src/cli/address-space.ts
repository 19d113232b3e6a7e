// V8 reserves 10 GiB of addresses for each WebAssembly memory, which `ulimit -v` and systemd's LimitAS refuse.
// The XML parser and the HTTP parser are WebAssembly. Node can do without the reserve, but only from its start.
import { readdirSync, readFileSync } from "node:fs";
import { hasCode } from "../base/errors.js";
import { addressOf, nativeFunction } from "../base/native.js";

const NODE_FLAG = "--disable-wasm-trap-handler";
const F_SETFD = 2;

const execv = nativeFunction("int execv(const char *path, void *argv)");
const fcntl = nativeFunction("int fcntl(int fd, int command, int argument)");

/** If the address space is limited, replaces this process by one that runs the same command within the limit. */
export function restartIfAddressSpaceIsLimited(): void {
  if (process.execArgv.includes(NODE_FLAG) || !isLimited() || !process.allowedNodeEnvironmentFlags.has(NODE_FLAG))
    return;
  // Node has marked every inherited file to be closed at an exec, standard input and output too.
  for (const fd of readdirSync("/proc/self/fd")) fcntl(Number(fd), F_SETFD, 0);
  const words = [process.execPath, NODE_FLAG, ...process.execArgv, ...process.argv.slice(1)];
  const strings = words.map((word) => Buffer.from(`${word}\0`));
  const pointers = BigUint64Array.from([...strings.map(addressOf), 0n]);
  execv(process.execPath, new Uint8Array(pointers.buffer));
}

function isLimited(): boolean {
  try {
    return /^Max address space +\d/m.test(readFileSync("/proc/self/limits", "latin1"));
  } catch (error) {
    if (hasCode(error, "ENOENT", "EACCES")) return false;
    throw error;
  }
}
