import { spawn } from "node:child_process";
import { once } from "node:events";
import { tool } from "./commands.js";

/** A network of the test's own, with a loopback and whatever `setup` adds. It ends with its last process. */
export async function standInNetwork(setup = "") {
  const holder = spawn("unshare", ["--net", "sh", "-c", "echo; exec cat"]);
  await once(holder.stdout, "data");
  const wrapper = ["nsenter", `--net=/proc/${holder.pid}/ns/net`];
  const sh = (script: string) => tool(wrapper[0], wrapper[1], "sh", "-ec", script).trim();
  sh(`ip link set lo up\n${setup}`);
  return { pid: holder.pid, wrapper, sh, [Symbol.dispose]: () => holder.stdin.end() };
}
