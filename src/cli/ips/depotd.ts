import { once } from "node:events";
import { openSync } from "node:fs";
import type { IncomingMessage } from "node:http";
import { printable } from "../../base/display.js";
import { Logger } from "../../base/log.js";
import { run } from "../../base/run.js";
import { readTextFile } from "../../base/text.js";
import { type DepotOptions, startDepot } from "../../ips/depot/server.js";
import { Image } from "../../ips/image/image.js";
import { LIMITS } from "../../ips/limits.js";
import { Repository } from "../../ips/repository/repository.js";
import type { CommandContext } from "../command.js";
import { print, writeRaw } from "../output.js";
import { type Arguments, usageError } from "./arguments.js";
import { NEEDLESS, OPTIONS, withConfigFile } from "./depotd/options.js";
import { program } from "./program.js";
import { repositoryIn } from "./repository-options.js";

export const main = program({
  summary: "Serves a package repository over HTTP.",
  // Every command takes a bare `--debug` for itself, and so leaves its value here.
  operands: "[headers]",
  options: OPTIONS,
  run: serve,
});

async function serve(given: Arguments, context: CommandContext): Promise<number> {
  const args = withConfigFile(given);
  given.oneOf("--writable", "--readonly");
  given.oneOf("--writable", given.has("--mirror") ? "--mirror" : "--llmirror");
  const mode = modeIn(args);
  const logsHeaders = wantsHeaders(args, given.operands, context);
  for (const [written, why] of Object.entries(NEEDLESS)) {
    const option = /--\S+/.exec(written)?.[0] ?? "";
    if (args.has(option)) context.log.warning(`${option} has no effect: ${why}`);
  }
  const imageRoot = args.get("--image-root");
  const port = args.count("--port") ?? (fileIn(args, "--ssl-cert-file") === undefined ? 80 : 443);
  if (port > 65535) throw usageError(`there is no port ${port}`);
  const [access, errors] = [logTo(args.get("--log-access") ?? "none"), logTo(args.get("--log-errors") ?? "stderr")];
  const log = new Logger();
  log.addHandler({ level: "warning", log: ({ time, message }) => errors(`${time.toISOString()} ${message}`) });

  await using depot = await startDepot(Repository.open(repositoryIn(args, "--inst-root")), {
    log,
    port,
    mode,
    cache: imageRoot === undefined ? undefined : Image.open(imageRoot).path("cache"),
    address: args.get("--address"),
    disabled: args.list("--disable-ops").map((name) => name.replace("_", "/")),
    idleSeconds: args.count("--socket-timeout"),
    tls: await tlsIn(args, port),
    onRequest: (request, status) => {
      access(accessLine(request, status));
      if (logsHeaders)
        errors(`${accessLine(request, status)} ${JSON.stringify({ ...request.headers, authorization: undefined })}`);
    },
  });
  const url = args.get("--proxy-base") || depot.url;
  using _announcement = args.has("--llmirror")
    ? (await import("../../ips/transport/discovery.js")).advertiseMirror(url, { log })
    : undefined;
  print(`Serving ${url} (${mode})`);
  if (!context.signal.aborted) await once(context.signal, "abort");
  return 0;
}

function modeIn(args: Arguments): NonNullable<DepotOptions["mode"]> {
  const access = args.given.findLast(({ name }) => name === "--readonly" || name === "--writable")?.name;
  if (args.has("--mirror") || args.has("--llmirror")) return "mirror";
  return access === "--writable" ? "writable" : "read-only";
}

function wantsHeaders(args: Arguments, operands: readonly string[], { debug }: CommandContext): boolean {
  if (!debug && operands[0] !== undefined) throw usageError(`"${operands[0]}" is one word too many`);
  const features = [...args.list("--debug"), ...operands];
  if (features.some((feature) => feature !== "headers")) throw usageError("--debug knows only the feature headers");
  return features.length > 0;
}

/** The reference's own settings say `none` for no file. */
function fileIn(args: Arguments, option: string): string | undefined {
  return args.get(option) === "none" ? undefined : args.get(option);
}

async function tlsIn(args: Arguments, port: number): Promise<DepotOptions["tls"]> {
  const [cert, key, ca] = ["--ssl-cert-file", "--ssl-key-file", "--ssl-ca-file"].map((option) => {
    const file = fileIn(args, option);
    return file === undefined ? undefined : Buffer.from(readTextFile(file, LIMITS.document).text);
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
