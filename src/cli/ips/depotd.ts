import { once } from "node:events";
import { openSync } from "node:fs";
import type { IncomingMessage } from "node:http";
import { printable } from "../../base/display.js";
import { InputError, messageOf } from "../../base/errors.js";
import { Logger } from "../../base/log.js";
import { splitOnce } from "../../base/parse.js";
import { run } from "../../base/run.js";
import { readTextFile } from "../../base/text.js";
import { type DepotOptions, startDepot } from "../../ips/depot/server.js";
import { readIni } from "../../ips/formats/ini.js";
import { Image } from "../../ips/image/image.js";
import { LIMITS } from "../../ips/limits.js";
import { Repository } from "../../ips/repository/repository.js";
import { advertiseMirror } from "../../ips/transport/discovery.js";
import type { CommandContext } from "../command.js";
import { print, writeRaw } from "../output.js";
import { createParser } from "../parser.js";
import { Arguments, addOptions, type GivenOption, type Options, optionName, usageError } from "./arguments.js";
import { program } from "./program.js";
import { repositoryIn } from "./repository-options.js";

/** Why each of these options of the reference has nothing to act on. Giving one is a warning. */
const NEEDLESS: Options = {
  "-s, --threads COUNT": "one thread serves all clients at once",
  "--content-root DIR": "the pages are built in",
  "--sort-file-max-size BYTES": "the search index is never sorted",
  "--writable-root DIR": "a read-only depot writes nothing",
};

const OPTIONS: Options = {
  "-d, --inst-root DIR": "The repository; by default PKG_REPO",
  "-p, --port PORT": "80 by default, or 443 with a certificate; 0 takes any that is free",
  "-a, --address ADDRESS": "127.0.0.1 by default; 0.0.0.0 or :: serves the network",
  "--readonly": "Serve, and take no packages (the default)",
  "--writable": "Let everyone who can connect publish",
  "--mirror": "Serve only payloads",
  "--ll-mirror, --llmirror": "The same, and announce it on the local network by mDNS",
  "--image-root DIR": "Also serve the payloads that this image has downloaded",
  "--proxy-base URL": "The URL that clients use, if a reverse proxy is in front",
  "--disable-ops OPERATION[/VERSION],...": "Leave these out",
  "--ssl-cert-file FILE": "Serve HTTPS with this certificate",
  "--ssl-key-file FILE": "Its key",
  "--ssl-dialog exec:PROGRAM": "A program that prints the key's passphrase",
  "--ssl-ca-file FILE": "Admit only clients that have a certificate from this authority",
  "--log-access DESTINATION": "stdout, stderr, none (the default) or a file",
  "--log-errors DESTINATION": "The same; stderr by default",
  "--debug headers": "Write each request's headers to the log of errors",
  "-t, --socket-timeout SECONDS": "Cut off a client that is silent for so long; 60 by default",
  "--cfg FILE": "Read these options from the [pkg] section of an INI file, as inst_root = DIR",
  ...Object.fromEntries(Object.entries(NEEDLESS).map(([option, why]) => [option, `Only warns: ${why}`])),
};

export const main = program({
  summary: "Serves a package repository over HTTP.",
  // Every command takes a bare `--debug` for itself, and so leaves its value here.
  operands: "[headers]",
  options: OPTIONS,
  run: serve,
});

async function serve(given: Arguments, context: CommandContext): Promise<number> {
  const args = withConfigFile(given, context);
  given.oneOf("--writable", "--readonly");
  given.oneOf("--writable", given.has("--mirror") ? "--mirror" : "--llmirror");
  const mode = modeIn(args);
  const logsHeaders = wantsHeaders(args, given.operands, context);
  for (const [written, why] of Object.entries(NEEDLESS)) {
    const option = optionName(written);
    if (args.has(option)) context.log.warning(`${option} has no effect: ${why}`);
  }
  const imageRoot = args.get("--image-root");
  const port = args.count("--port") ?? (fileIn(args, "--ssl-cert-file") === undefined ? 80 : 443);
  if (port > 65535) throw usageError(`there is no port ${port}`);
  const access = logTo(args.get("--log-access") ?? "none");
  const errors = logTo(args.get("--log-errors") ?? "stderr");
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
  using _announcement = args.has("--llmirror") ? advertiseMirror(url, { log }) : undefined;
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

function accessLine({ socket, method = "-", url = "-" }: IncomingMessage, status: number): string {
  return `${new Date().toISOString()} ${socket.remoteAddress ?? "-"} ${method} ${url} ${status}`;
}

/** The command line comes second, so that it wins. */
function withConfigFile(args: Arguments, context: CommandContext): Arguments {
  const file = args.get("--cfg");
  if (file === undefined) return args;
  const section = readIni(file).get("pkg");
  if (!section) throw new InputError("bad-ini", "there is no [pkg] section", { place: { file } });
  const settings = [...section].flatMap(([name, written]) => {
    const option = `--${name.toLowerCase().replaceAll("_", "-")}`;
    const value = /^(["'])(.*?)\1\s*([#;].*)?$/.exec(written)?.[2] ?? written.replace(/\s+[#;].*/, "");
    if (/^false$/i.test(value)) return option === "--readonly" ? ["--writable"] : [];
    return value === "" || value === "[]" ? [] : [/^true$/i.test(value) ? option : `${option}=${value}`];
  });
  const parser = createParser(context);
  const given: GivenOption[] = [];
  addOptions(parser, OPTIONS, given);
  try {
    const [unknown] = parser.parseOptions(settings).unknown;
    if (unknown !== undefined) throw usageError(`unknown option '${splitOnce(unknown, "=")[0]}'`);
  } catch (error) {
    throw new InputError("bad-ini", messageOf(error).replace(/^error: /, ""), { place: { file } });
  }
  return new Arguments([...given, ...args.given], []);
}
