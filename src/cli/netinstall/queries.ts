import { existsSync } from "node:fs";
import { formatTable } from "../../base/display.js";
import { GharialError, InputError } from "../../base/errors.js";
import { Chooser } from "../../netinstall/choose.js";
import { criterionName, formatCriteria, kindsOf } from "../../netinstall/criteria.js";
import { factsOfArchitecture, readFact, readFacts, SERVICE_ARCHITECTURE } from "../../netinstall/facts.js";
import {
  type Catalog,
  DEFAULT_SERVICE,
  type Entry,
  type EntryKind,
  lineageOf,
  type Service,
  serviceNamed,
} from "../../netinstall/model.js";
import { type ClientStatus, Progress } from "../../netinstall/progress.js";
import type { Store } from "../../netinstall/store.js";
import { formatTime, splitAssignment } from "../be/shared.js";
import { print, printError, printJson } from "../output.js";
import { collect } from "../parser.js";
import type { Define } from "./subcommand.js";

type ListFlags = Partial<Record<"c" | "m" | "p" | "json", boolean>> & { readonly n?: string };

export function defineQueries(define: Define): void {
  define<ListFlags>("list", "list services, or their clients, manifests and profiles", (store, flags) =>
    list(store.read(), flags),
  )
    .option("-n <service>", "only this service")
    .option("-c", "clients")
    .option("-m", "manifests")
    .option("-p", "profiles")
    .option("--json", "print JSON");
  define<MatchFlags>("match", "show what a machine would get, and why", match)
    .option("-e <mac>", "its MAC address; what it last said of itself is filled in")
    .option("-c <fact=value>", "such as ipv4=192.0.2.7 or mem=4096", collect)
    .option("-n <service>", "in place of its own")
    .option("--json", "print JSON");
  define<{ log?: boolean; json?: boolean }>(
    "status [mac]",
    "show how far each machine has come",
    (store, { log, json }, mac?: string) => {
      const progress = new Progress(store);
      if (log && mac === undefined) throw new InputError("usage", "--log needs a MAC address");
      if (!existsSync(store.folder)) printError(`installadm: warning: the folder ${store.folder} does not exist`);
      const shown = mac === undefined ? progress.all() : [progress.find(readFact("mac", mac)) ?? unheardOf(mac)];
      if (json) printJson(shown.map((status) => ({ ...status, log: log && progress.log(status.mac) })));
      else print(log && mac ? progress.log(mac).trimEnd() : formatStatuses(shown));
    },
  )
    .option("--log", "print that machine's log")
    .option("--json", "print JSON");
  define(
    "reinstall <mac>",
    "let an installed machine be wiped and installed at its next network boot",
    (store, _, mac) => {
      const cards = new Progress(store).allowReinstall(readFact("mac", mac));
      print(`The next network boot from ${cards.join(" or ")} installs.`);
    },
  );
}

function list(catalog: Catalog, { n, c, m, p, json }: ListFlags): void {
  const services = n === undefined ? catalog.services : [serviceNamed(catalog, n)];
  const clients = catalog.clients
    .filter(({ service }) => n === undefined || service === n)
    .map(({ tokenSha256, ...client }) => ({ ...client, hasToken: tokenSha256 !== undefined }));
  if (json) {
    printJson({ services, clients });
    return;
  }
  const entries = (kind: EntryKind, heading: string): string[][] => [
    ["Service", heading, "Status", "Criteria"],
    ...services.flatMap((service) =>
      service[kind].map((entry) => [
        service.name,
        entry.name,
        statusOf(entry, kind, service),
        formatCriteria(entry.criteria).join(", "),
      ]),
    ),
  ];
  const summary = (service: Service): string[] => {
    const { name, aliasOf = "-", enabled } = service;
    return [
      name,
      aliasOf,
      enabled ? "on" : "off",
      SERVICE_ARCHITECTURE.solaris.cpu,
      lineageOf(catalog, service).at(-1)?.image?.folder ?? "",
    ];
  };
  const tables = [
    !(c ?? m ?? p) && [["Service", "Alias of", "Status", "Arch", "Image"], ...services.map(summary)],
    c && [
      ["Service", "Client", "Token", "Boot arguments"],
      ...clients.map((one) => [one.service, one.mac, one.hasToken ? "yes" : "no", one.bootArguments.join(" ")]),
    ],
    m && entries("manifest", "Manifest"),
    p && entries("profile", "Profile"),
  ];
  print(tables.flatMap((rows) => (rows ? formatTable(rows).join("\n") : [])).join("\n\n"));
}

function statusOf({ name, criteria, needsToken }: Entry, kind: EntryKind, service: Service): string {
  if (kind === "profile") return needsToken ? "token" : "active";
  if (name === service.defaultManifest) return "default";
  return kindsOf(criteria).length > 0 ? "active" : "inactive";
}

interface MatchFlags {
  readonly e?: string;
  readonly c?: string[];
  readonly n?: string;
  readonly json?: boolean;
}

function match(store: Store, { e, c = [], n, json }: MatchFlags): void {
  const given = Object.fromEntries(c.map(splitAssignment).map(([name, value]) => [criterionName(name), value]));
  const mac = readFact("mac", e ?? given.mac ?? "00:00:00:00:00:00");
  const catalog = store.read();
  const progress = new Progress(store);
  const facts = readFacts({
    ...factsOfArchitecture(SERVICE_ARCHITECTURE),
    ...progress.find(mac)?.facts,
    ...given,
    mac,
  });
  const client = catalog.clients.find((one) => one.mac === mac);
  const service = serviceNamed(catalog, n ?? client?.service ?? DEFAULT_SERVICE);
  const chooser = new Chooser(service);
  const { manifest, profiles } = chooser.choose(facts);
  const reasons = chooser.explain(facts);
  const obstacles = [
    ...(manifest ? [] : ["No manifest matches, so no disk is touched."]),
    ...profiles
      .filter(({ needsToken }) => needsToken && client?.tokenSha256 === undefined)
      .map(({ name }) => `The profile ${name} needs a token and it has none, so it is refused.`),
    ...(progress.isInstalled(mac) ? ["It is installed already, and boots from its disk."] : []),
    ...lineageOf(catalog, service).flatMap(({ name, enabled }) => (enabled ? [] : `The service ${name} is disabled.`)),
  ];
  if (json) {
    printJson({
      service: service.name,
      facts,
      manifest: manifest?.name ?? null,
      profiles: profiles.map(({ name }) => name),
      reasons,
      obstacles,
    });
    return;
  }
  const rows = reasons.map(({ kind, name, isChosen, why }) => [isChosen ? "gets" : "not", kind, name, why]);
  print(
    [`From the service ${service.name}:`, ...formatTable(rows).map((line) => `  ${line}`), ...obstacles].join("\n"),
  );
}

function formatStatuses(statuses: readonly ClientStatus[]): string {
  const rows = statuses.map(({ mac, facts, manifest = "-", state, step = "-", percent, time, message = "" }) => [
    ...[mac, facts?.ipv4 ?? "-", manifest, state, step, percent === undefined ? "-" : `${percent}%`],
    ...[time && formatTime(new Date(time)), message.replace(/\s+/g, " ")],
  ]);
  return formatTable([["Client", "Address", "Manifest", "State", "Step", "Done", "Heard", "Message"], ...rows]).join(
    "\n",
  );
}

function unheardOf(mac: string): never {
  throw new GharialError("no-such-client", `${mac} has never asked this server`);
}
