import { InvalidArgumentError, Option } from "commander";
import { InputError } from "../../base/errors.js";
import { required } from "../../base/parse.js";
import { parseCriteria } from "../../netinstall/criteria.js";
import { readFact, SERVICE_ARCHITECTURE } from "../../netinstall/facts.js";
import { serviceNamed } from "../../netinstall/model.js";
import { DHCP_MODES, linesForOtherServers } from "../../netinstall/server/dnsmasq.js";
import type { ServeOptions } from "../../netinstall/server/serve.js";
import * as services from "../../netinstall/services.js";
import { confirm, splitAssignment } from "../be/shared.js";
import type { CommandContext, CommandMain } from "../command.js";
import { print } from "../output.js";
import { collect, createParser, parse, portArgument } from "../parser.js";
import { defineEntries } from "./entries.js";
import { defineQueries } from "./queries.js";
import { type Define, subcommandsOf } from "./subcommand.js";

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context)
    .description("Manage and run the services that install machines over the network.")
    .option("--store <folder>", "where they are kept (default: $GHARIAL_INSTALLADM, or /srv/installadm)")
    .configureHelp({ showGlobalOptions: true });
  const define = subcommandsOf(parser);
  for (const defineGroup of [defineServices, defineEntries, defineQueries, defineServing]) defineGroup(define, context);
  await parse(parser, args);
  return 0;
};

type CreateFlags = Partial<Record<"n" | "s" | "t" | "p" | "a" | "d" | "b" | "i" | "c" | "B", string>> & {
  readonly y?: boolean;
};

function defineServices(define: Define, context: CommandContext): void {
  const { log, signal } = context;
  define<CreateFlags>(
    "create-service",
    "make a service from an image, or an alias of one",
    async (store, { n, s, t, p, a, d, b, i, c, B, y }) => {
      if ((i === undefined) !== (c === undefined)) throw new InputError("usage", "-i and -c go together");
      const asks = t === undefined && d === undefined && !y && process.stdin.isTTY;
      if (asks && !(await confirm(`Keep the image under ${store.folder}/images?`, "-y", context))) return;
      const [name, alias] = await services.createService(store, {
        name: n,
        source: s,
        aliasOf: t,
        publisher: p,
        architecture: a,
        imageFolder: d,
        bootArguments: b,
        serverAddress: B,
        log,
        signal,
        dhcp: i === undefined ? undefined : { first: i, count: Number(c) },
      });
      print(`Created the service ${required(name, "the new service")}`);
      if (alias) print(`Created its alias ${alias}, which serves every machine that is no client of another service`);
    },
  )
    .option("-n <name>", "its name")
    .option("-s <source>", "an ISO or the netboot folder of a build, or an IPS package")
    .option("-t <service>", "make it an alias of this one")
    .option("-p <publisher=origin>", "where the package comes from")
    .option(
      "-a <architecture>",
      `${SERVICE_ARCHITECTURE.solaris.cpu} or ${SERVICE_ARCHITECTURE.machine}, which are the same`,
    )
    .option("-d <folder>", "where to keep the image")
    .option("-b <arguments>", "for its clients' kernels")
    .option("-i <address>", "the first address for `serve --dhcp full`")
    .option("-c <count>", "how many addresses")
    .option("-B <address>", "by which clients reach this server, if not the interface's")
    .option("-y", "do not ask whether the usual folder will do");
  define<{ o: string[] }>(
    "set-service <service>",
    "set aliasof, default-manifest, boot-args or image-url",
    (store, { o }, name) => services.setService(store, name, Object.fromEntries(o.map(splitAssignment))),
  ).requiredOption("-o <property=value>", "an empty value unsets it", collect);
  define("rename-service <service> <name>", "rename it, also for its aliases and clients", (store, _, name, newName) =>
    services.renameService(store, name, newName),
  );
  define("enable <service>", "let it serve", (store, _, name) => services.enableService(store, name, true));
  define("disable <service>", "stop it and its aliases from serving", (store, _, name) =>
    services.enableService(store, name, false),
  );
  define<{ r?: boolean; y?: boolean }>(
    "delete-service <service>",
    "delete it with its image, manifests and profiles",
    async (store, { r = false, y }, name) => {
      serviceNamed(store.read(), name);
      if (y ?? (await confirm(`Delete ${name}? This cannot be undone.`, "-y", context)))
        await services.deleteService(store, name, r);
    },
  )
    .option("-r", "also its aliases and clients")
    .option("-y", "do not ask");

  define<{ e: string; n: string; b?: string; token?: boolean }>(
    "create-client",
    "give one machine a service",
    async (store, { e, n, b, token }) => {
      const secret = await services.createClient(store, e, { service: n, bootArguments: b, token });
      if (secret !== undefined) print(secret);
    },
  )
    .requiredOption("-e <mac>", "its MAC address")
    .requiredOption("-n <service>", "the service")
    .option("-b <arguments>", "for its kernel")
    .option("--token", "print a new token, which it must then present");
  define("delete-client <mac>", "return it to the default service", (store, _, mac) =>
    services.deleteClient(store, mac),
  );
}

type ServeFlags = Pick<ServeOptions, "range" | "router" | "dns" | "httpPort" | "httpsPort"> & {
  readonly interface: string;
  readonly dhcp: ServeOptions["mode"];
};

function defineServing(define: Define, { log, signal }: CommandContext): void {
  define<ServeFlags>(
    "serve",
    "answer machines that boot from the network, until stopped",
    async (store, { interface: device, dhcp: mode, ...flags }) => {
      if (mode !== "full" && (flags.range ?? flags.router ?? flags.dns))
        throw new InputError("usage", "--range, --router and --dns need --dhcp full");
      // It brings the x509 library along, which `installadm --help` must not wait for.
      const { serve } = await import("../../netinstall/server/serve.js");
      log.addHandler({ log: ({ level, message }) => level === "info" && print(message) });
      const onReady: ServeOptions["onReady"] = ({ plain, secure, fingerprint }) => {
        if (mode === "off") {
          const lines = linesForOtherServers(new URL(plain).hostname);
          print(`Add one of these to the site's DHCP server:\n\n${lines.join("\n")}\n`);
        }
        print(`Serving ${device} at ${plain} and ${secure}\nThe certificate's SHA-256 is ${fingerprint}`);
      };
      await serve(store, { ...flags, device, mode, onReady, log, signal });
    },
  )
    .requiredOption("--interface <name>", "the one interface to serve")
    .addOption(
      new Option("--dhcp <mode>", "beside another DHCP server, in place of one, or only print what that needs")
        .choices(DHCP_MODES)
        .default("proxy"),
    )
    .option("--range <first-last>", "the addresses to hand out", rangeArgument)
    .option("--router <address>", "to tell clients of", (text) => readFact("ipv4", text))
    .option("--dns <address>", "likewise", (text) => readFact("ipv4", text))
    .option("--http-port <port>", "for iPXE and the images (default: 5555)", portArgument)
    .option("--https-port <port>", "for manifests and reports (default: 5556)", portArgument);
}

function rangeArgument(text: string): readonly string[] {
  const { ipv4 = [] } = parseCriteria([`ipv4=${text}`]);
  if (ipv4.includes("unbounded")) throw new InvalidArgumentError("Give both ends.");
  return ipv4;
}
