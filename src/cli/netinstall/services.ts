import { InputError } from "../../base/errors.js";
import { SERVICE_ARCHITECTURE, serviceNamed } from "../../netinstall/model.js";
import * as services from "../../netinstall/services.js";
import { confirm } from "../be/question.js";
import { splitAssignment } from "../be/shared.js";
import type { CommandContext } from "../command.js";
import { print } from "../output.js";
import { collect } from "../parser.js";
import type { Define } from "./installadm.js";

type CreateFlags = Partial<Record<"n" | "s" | "t" | "p" | "a" | "d" | "b" | "i" | "c" | "B", string>> & {
  readonly y?: boolean;
};

export function defineServices(define: Define, context: CommandContext): void {
  const { log, signal } = context;
  define<CreateFlags>(
    "create-service",
    "make a service from an image, or an alias of one",
    async (store, { n, s, t, p, a, d, b, i, c, B, y }) => {
      if ((i === undefined) !== (c === undefined)) throw new InputError("usage", "-i and -c go together");
      const asks = t === undefined && d === undefined && !y && process.stdin.isTTY;
      if (asks && !(await confirm(`Keep the image under ${store.folder}/images?`, "-y", context))) return;
      const [name, alias] = await services.createService(store, {
        ...{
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
        },
        dhcp: i === undefined ? undefined : { first: i, count: Number(c) },
      });
      print(`Created the service ${name ?? ""}`);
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
    (store, { o }, [name = ""]) => services.setService(store, name, Object.fromEntries(o.map(splitAssignment))),
  ).requiredOption("-o <property=value>", "an empty value unsets it", collect);
  define(
    "rename-service <service> <name>",
    "rename it, also for its aliases and clients",
    (store, _, [name = "", newName = ""]) => services.renameService(store, name, newName),
  );
  define("enable <service>", "let it serve", (store, _, [name = ""]) => services.enableService(store, name, true));
  define("disable <service>", "stop it and its aliases from serving", (store, _, [name = ""]) =>
    services.enableService(store, name, false),
  );
  define<{ r?: boolean; y?: boolean }>(
    "delete-service <service>",
    "delete it with its image, manifests and profiles",
    async (store, { r = false, y }, [name = ""]) => {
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
  define("delete-client <mac>", "return it to the default service", (store, _, [mac = ""]) =>
    services.deleteClient(store, mac),
  );
}
