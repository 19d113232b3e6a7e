import { once } from "node:events";
import { openSync } from "node:fs";
import type { IncomingMessage } from "node:http";
import { Logger } from "../../base/log.js";
import { printable } from "../../base/quote.js";
import { run } from "../../base/run.js";
import { readBounded } from "../../base/text.js";
import { type DepotOptions, startDepot } from "../../ips/depot/server.js";
import { readIni } from "../../ips/formats/ini.js";
import { LIMITS } from "../../ips/limits.js";
import { Repository } from "../../ips/repository/repository.js";
import type { CommandContext } from "../command.js";
import { print, writeRaw } from "../output.js";
import { Arguments, type Options, usageError } from "./arguments.js";
import { program } from "./program.js";
import { repositoryIn } from "./repository-options.js";

const OPTIONS: Options = {
  "-d, --inst-root DIR": "The repository; by default PKG_REPO",
  "-p, --port PORT": "80 by default, or 443 with a certificate; 0 takes any that is free",
  "-a, --address ADDRESS": "127.0.0.1 by default; 0.0.0.0 or :: serves the network",
  "--readonly": "Serve, and take no packages (the default)",
  "--writable": "Let everyone who can connect publish",
  "--mirror": "Serve only payloads",
  "--llmirror": "The same, and announce it on the local network by mDNS",
  "--proxy-base URL": "The URL that clients use, if a reverse proxy is in front",
  "--disable-ops OPERATION[/VERSION],...": "Leave these out",
  "--ssl-cert-file FILE": "Serve HTTPS with this certificate",
  "--ssl-key-file FILE": "Its key",
  "--ssl-dialog exec:PROGRAM": "A program that prints the key's passphrase",
  "--ssl-ca-file FILE": "Admit only clients that have a certificate from this authority",
  "--log-access DESTINATION": "stdout, stderr, none (the default) or a file",
  "--log-errors DESTINATION": "The same; stderr by default",
  "-t, --socket-timeout SECONDS": "Cut off a client that is silent for so long; 60 by default",
  "--cfg FILE": "Read these options from the [pkg] section of an INI file, as inst_root = DIR",
};

export const main = program({ summary: "Serves a package repository over HTTP.", options: OPTIONS, run: serve });

async function serve(given: Arguments, context: CommandContext): Promise<number> {
  const args = withConfigFile(given);
  const mode = args.oneOf("--readonly", "--writable", "--mirror", "--llmirror") ?? "--readonly";
  const modes = {
    "--readonly": "read-only",
    "--writable": "writable",
    "--mirror": "mirror",
    "--llmirror": "mirror",
  } as const;
  const port = args.count("--port") ?? (args.has("--ssl-cert-file") ? 443 : 80);
  if (port > 65535) throw usageError(`there is no port ${port}`);
  const [access, errors] = [logTo(args.get("--log-access") ?? "none"), logTo(args.get("--log-errors") ?? "stderr")];
  const log = new Logger();
  log.addHandler({ level: "warning", log: ({ time, message }) => errors(`${time.toISOString()} ${message}`) });

  await using depot = await startDepot(Repository.open(repositoryIn(args, "--inst-root")), {
    log,
    port,
    mode: modes[mode],
    address: args.get("--address"),
    disabled: args.list("--disable-ops").map((name) => name.replace("_", "/")),
    idleSeconds: args.count("--socket-timeout"),
    tls: await tlsIn(args, port),
    onRequest: (request, status) => access(accessLine(request, status)),
  });
  const url = args.get("--proxy-base") || depot.url;
  using _announcement =
    mode === "--llmirror"
      ? (await import("../../ips/transport/discovery.js")).advertiseMirror(url, { log })
      : undefined;
  print(`Serving ${url} (${modes[mode]})`);
  if (!context.signal.aborted) await once(context.signal, "abort");
  return 0;
}

/** The command line comes second, so that it wins. */
function withConfigFile(args: Arguments): Arguments {
  const file = args.get("--cfg");
  if (file === undefined) return args;
  const settings = [...(readIni(file).get("pkg") ?? [])].flatMap(([name, value]) => {
    const option = `--${name.replaceAll("_", "-")}`;
    if (/^false$/i.test(value)) return name === "readonly" ? ["--writable"] : [];
    return value === "" ? [] : [/^true$/i.test(value) ? option : `${option}=${value}`];
  });
  const merged = new Arguments(settings, OPTIONS);
  merged.given.push(...args.given);
  return merged;
}

async function tlsIn(args: Arguments, port: number): Promise<DepotOptions["tls"]> {
  const [cert, key, ca] = ["--ssl-cert-file", "--ssl-key-file", "--ssl-ca-file"].map((option) => {
    const file = args.get(option);
    return file === undefined ? undefined : readBounded(file, LIMITS.document);
  });
  if (!cert && !key && !ca) return undefined;
  if (!cert || !key) throw usageError("HTTPS needs both --ssl-cert-file and --ssl-key-file");
  const dialog = args.get("--ssl-dialog");
  if (dialog !== undefined && !dialog.startsWith("exec:")) throw usageError("--ssl-dialog takes exec:PROGRAM");
  const passphrase = dialog && (await run(dialog.slice("exec:".length), ["", String(port)])).stdout.replace(/\n$/, "");
  return { cert, key, ca, passphrase };
}

function logTo(destination: string): (line: string) => void {
  if (destination === "none") return () => undefined;
  const standard = ["stdout", "stderr"].indexOf(destination) + 1;
  const fd = standard || openSync(destination, "a");
  return (line) => writeRaw(fd, `${printable(line)}\n`);
}

function accessLine({ socket, method = "", url = "" }: IncomingMessage, status: number): string {
  return `${new Date().toISOString()} ${socket.remoteAddress ?? "-"} ${method} ${url} ${status}`;
}
