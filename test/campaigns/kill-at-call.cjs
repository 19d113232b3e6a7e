// Loaded into a command with `--require`. It counts the calls that flush or start a tool, and kills the command just
// before the call whose number is KILL_AT_CALL. A command that lives writes its count to CALL_COUNT_FILE.
// Other calls would make the count unsteady: the main thread and its workers share the files out by chance.
/* eslint-disable @typescript-eslint/no-require-imports -- `--require` loads only CommonJS */
const childProcess = require("node:child_process");
const fs = require("node:fs");
const { syncBuiltinESMExports } = require("node:module");
const { isMainThread } = require("node:worker_threads");

let count = 0;

function countCalls(owner, name) {
  const original = owner[name];
  owner[name] = (...args) => {
    if (++count === Number(process.env.KILL_AT_CALL)) process.kill(process.pid, "SIGKILL");
    return original(...args);
  };
}

if (isMainThread) {
  for (const name of ["fsyncSync", "fdatasyncSync"]) countCalls(fs, name);
  for (const name of ["spawn", "spawnSync"]) countCalls(childProcess, name);
  syncBuiltinESMExports();
  process.on("exit", () => fs.writeFileSync(process.env.CALL_COUNT_FILE, String(count)));
}
