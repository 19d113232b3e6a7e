import { setTimeout as sleep } from "node:timers/promises";
import { isatty } from "node:tty";
import { Option } from "commander";
import { requireRoot } from "../../base/host.js";
import { nonEmpty } from "../../base/parse.js";
import { run, start } from "../../base/run.js";
import { ZoneHost } from "../../zone/host.js";
import { Pty } from "../../zone/runtime/console.js";
import { askDaemon } from "../../zone/runtime/protocol.js";
import { execArguments } from "../../zone/runtime/runc.js";
import { POOL_OPTION } from "../be/shared.js";
import type { CommandMain } from "../command.js";
import { printError, writeRaw } from "../output.js";
import { createParser, parse } from "../parser.js";
import { type HostFlags, hostOptions, reportZoneError, usage } from "./shared.js";

interface Flags extends HostFlags {
  readonly l?: string;
  readonly S?: boolean;
  readonly C?: boolean;
  readonly e: string;
  readonly E?: boolean;
  readonly Q?: boolean;
}

/** For the last of a login's output to come through its terminal. */
const DRAIN_MS = 50;

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context)
    .description("Log in to a running zone, run a command in it, or connect to its console. `~.` disconnects.")
    .argument("<zone>")
    .argument("[command...]", "joined by spaces, and given to a shell in the zone")
    .option("-l <user>", "as this user, and not as root")
    .addOption(new Option("-S", "use /bin/sh alone, for a zone whose logins are broken").conflicts("l"))
    .addOption(new Option("-C", "connect to the console").conflicts(["l", "S"]))
    .option("-e <character>", "disconnect with this in place of ~", "~")
    .option("-E", "have no such character")
    .option("-Q", "do not announce the connection and its end")
    .option(...POOL_OPTION)
    .passThroughOptions();
  if (!(await parse(parser, args))) return 0;
  const [name, ...words] = nonEmpty(parser.args, "operands");
  const flags = parser.opts<Flags>();
  if (!/^[ -~]$/.test(flags.e)) throw usage("-e takes one character");
  if (flags.C && words.length > 0) throw usage("the console takes no command");

  try {
    requireRoot("enter a zone");
    await using host = await ZoneHost.open(hostOptions(context, flags));
    if (flags.C) return await watchConsole(host, name, flags);
    host.inState(name, "log in", "running", "shutting_down");
    const id = host.findActive(name)?.id ?? 0;
    if (words.length === 0 && isatty(0) && isatty(1)) return await logIn(host, id, name, flags);
    // runc copies through pipes of its own, so the zone never holds our terminal or files.
    const shell = flags.S
      ? ["/bin/sh"]
      : ["runuser", ...(words.length > 0 ? [] : ["--login"]), "--", flags.l ?? "root"];
    const command = words.length > 0 ? [...shell, "-c", words.join(" ")] : shell;
    const streams = { stdin: "inherit", stdout: "inherit", stderr: "inherit" } as const;
    return (await run("runc", execArguments(id, command), { ...host.operation, ...streams, accept: "any" })).status;
  } catch (error) {
    return reportZoneError(error, name, context);
  }
};

async function logIn(host: ZoneHost, id: number, name: string, flags: Flags): Promise<number> {
  using pty = new Pty();
  pty.resize(...(terminalSize() ?? [24, 80]));
  pty.output.on("data", (chunk: Buffer) => writeRaw(1, chunk));
  const command = flags.S ? ["/bin/sh", "-i"] : ["login", "-p", "-f", "--", flags.l ?? "root"];
  const args = execArguments(id, command, ["--tty", "--env", `TERM=${process.env.TERM ?? "vt220"}`]);
  const runc = start("runc", args, {
    ...host.operation,
    stdin: pty.slave,
    stdout: pty.slave,
    stderr: pty.slave,
    accept: "any",
  });
  process.stdout.on("resize", () => {
    pty.resize(...(terminalSize() ?? [24, 80]));
    runc.kill("SIGWINCH");
  });
  // Without its terminal, whatever runs in the zone is hung up on.
  const left = new AbortController();
  const status = await announced(`zone '${name}'`, flags, async () => {
    using _keys = relayKeys(
      flags,
      (keys) => pty.type(keys),
      () => {
        left.abort();
        runc.kill("SIGKILL");
      },
    );
    return (await runc.result.finally(() => sleep(DRAIN_MS))).status;
  });
  return left.signal.aborted ? 0 : status;
}

async function watchConsole(host: ZoneHost, name: string, flags: Flags): Promise<number> {
  const socket = await askDaemon(host, { action: "console", zone: name, size: terminalSize() });
  host.operation.signal?.addEventListener("abort", () => socket.destroy());
  return announced(`zone '${name}' console`, flags, async () => {
    using _keys = relayKeys(
      flags,
      (keys) => socket.write(keys),
      () => socket.end(),
    );
    socket.on("data", (chunk: Buffer) => writeRaw(1, chunk)).resume();
    await new Promise((resolve) => socket.on("close", resolve));
    return 0;
  });
}

async function announced(place: string, { Q }: Flags, session: () => Promise<number>): Promise<number> {
  if (!Q) printError(`[Connected to ${place}]`);
  const status = await session();
  if (!Q) printError(`\n[Connection to ${place} closed]`);
  return status;
}

const LINE_ENDS = [0x0a, 0x0d];
const FULL_STOP = 0x2e;

/** Passes each key on as it is typed, until disposed of. At the start of a line, the escape character and a full stop call `leave`. */
function relayKeys({ e, E }: Flags, send: (keys: Buffer) => void, leave: () => void): Disposable {
  const { stdin } = process;
  const sign = E ? undefined : e.charCodeAt(0);
  let state: "start" | "escaped" | "within" = "start";
  const onKeys = (keys: Buffer): void => {
    const passed: number[] = [];
    for (const key of keys) {
      if (state === "escaped" && key === FULL_STOP) {
        send(Buffer.from(passed));
        leave();
        return;
      }
      if (state === "start" && key === sign) {
        state = "escaped";
        continue;
      }
      // Twice is the way to type it once.
      if (state === "escaped" && key !== sign) passed.push(sign ?? 0);
      passed.push(key);
      state = LINE_ENDS.includes(key) ? "start" : "within";
    }
    send(Buffer.from(passed));
  };
  if (isatty(0)) stdin.setRawMode(true);
  stdin.on("data", onKeys).on("end", leave);
  return {
    [Symbol.dispose]: () => {
      if (isatty(0)) stdin.setRawMode(false);
      stdin.off("data", onKeys).off("end", leave).destroy();
    },
  };
}

/** Rows and columns, if there is a terminal that knows them. */
function terminalSize(): [number, number] | undefined {
  return isatty(1) && process.stdout.rows > 0 ? [process.stdout.rows, process.stdout.columns] : undefined;
}
