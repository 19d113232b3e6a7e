import { required } from "../../../base/parse.js";
import { formatList } from "../../../ips/formats/ini.js";
import { setPublishers, unsetPublishers } from "../../../ips/image/administer.js";
import type { Location, PropertyEdit, Publisher } from "../../../ips/image/config.js";
import { createImage } from "../../../ips/image/create.js";
import type { PublisherEdit } from "../../../ips/image/publishers.js";
import { refreshImage } from "../../../ips/image/refresh.js";
import { print, printJson } from "../../output.js";
import { type Arguments, assignment, type Options, usageError } from "../arguments.js";
import { type Column, FORMAT_OPTIONS, formatFields, formatOf, printTable } from "../listing.js";
import { EXIT_PARTIAL, type Subcommand, statusAfter } from "../program.js";
import { configured, openImage, recorded } from "./image.js";
import { readFacets, readVariants } from "./tags.js";

/** A line for each origin and content mirror, or one for a publisher that has neither. */
interface Row {
  readonly publisher: Publisher;
  readonly type?: string;
  readonly location?: Location;
}

const TYPES = { "--full": "full", "--partial": "partial", "--user": "user" } as const;

const status = ({ location }: Row): string => (location ? (location.disabled ? "disabled" : "online") : "");

const TSV: Column<Row>[] = [
  { heading: "PUBLISHER", text: (row) => row.publisher.name },
  { heading: "STICKY", text: (row) => String(row.publisher.sticky) },
  { heading: "SYSPUB", text: () => "false" },
  { heading: "ENABLED", text: (row) => String(row.publisher.enabled && !row.location?.disabled) },
  { heading: "TYPE", text: ({ type }) => type ?? "" },
  { heading: "STATUS", text: status },
  { heading: "URI", text: ({ location }) => location?.uri ?? "" },
  { heading: "PROXY", text: ({ location }) => (location ? (location.proxy ?? "-") : "") },
];

const TABLE: Column<Row>[] = [
  { heading: "PUBLISHER", text: (row) => withNotes(row.publisher), width: 27 },
  { heading: "TYPE", text: ({ type }) => type ?? "", width: 8 },
  { heading: "STATUS", text: status, width: 6 },
  { heading: "P", text: ({ location }) => (location ? (location.proxy ? "T" : "F") : "") },
  { heading: "LOCATION", text: ({ location }) => location?.uri ?? "" },
];
const CONNECTION: Options = {
  "-k FILE": "The key of a client certificate for HTTPS",
  "-c FILE": "That certificate",
  "--proxy URL": "Reach the origins and mirrors that are added through this proxy",
  "--no-refresh": "Do not fetch catalogs now",
};

export const publisher: Subcommand = {
  summary: "Show publishers",
  operands: "[PUBLISHER...]",
  options: {
    "-P": "Only the first in the search order",
    "-n": "Only those that are enabled",
    "-a": "All of them (the default)",
    ...FORMAT_OPTIONS,
  },
  run(args, context) {
    const format = formatOf(args);
    const enabledOnly = args.oneOf("-a", "-n") === "-n";
    const image = openImage(args);
    const { operands } = args;
    const named =
      operands.length > 0 ? operands.flatMap((name) => image.publisher(name) ?? []) : image.config.publishers;
    const publishers = named.filter(
      (one) => (one.enabled || !enabledOnly) && (!args.has("-P") || one === image.preferredPublisher),
    );
    if (format.startsWith("json")) printJson(publishers.map(withHashes));
    else if (operands.length > 0 && format === "default") for (const one of publishers) print(`\n${describe(one)}`);
    else printTable(args, publishers.flatMap(rowsOf), format === "tsv" ? TSV : TABLE, format);
    const unknown = operands.filter((name) => !image.publisher(name));
    const complaints = unknown.map((name) => `the image has no publisher "${name}"`);
    return statusAfter(context, 0, complaints);
  },
};

function rowsOf(one: Publisher): Row[] {
  const rows = [
    ...one.origins.map((location) => ({ publisher: one, type: "origin", location })),
    ...one.mirrors.map((location) => ({ publisher: one, type: "mirror", location })),
  ];
  return rows.length > 0 ? rows : [{ publisher: one }];
}

function withNotes({ name, sticky, enabled }: Publisher): string {
  const notes = [...(sticky ? [] : ["non-sticky"]), ...(enabled ? [] : ["disabled"])];
  return notes.length > 0 ? `${name.padEnd(14)} (${notes.join(", ")})` : name;
}

function withHashes(one: Publisher): Omit<Publisher, "approvedCertificates"> & { approvedCertificates: string[] } {
  return { ...one, approvedCertificates: Object.keys(one.approvedCertificates) };
}

function describe(one: Publisher): string {
  const lines = (items: readonly string[]): string | undefined => items.join("\n") || undefined;
  const located = (kind: string, { uri, proxy, disabled }: Location): [string, string | undefined][] => [
    [`${kind} URI`, uri],
    [`${kind} Status`, disabled ? "Disabled" : "Online"],
    ["Proxy", proxy],
  ];
  const properties = Object.entries(one.properties).map(
    ([name, value]) => `${name} = ${typeof value === "string" ? value : formatList(value)}`,
  );
  return formatFields([
    ["Publisher", one.name],
    ["Alias", one.alias ?? ""],
    ...one.origins.flatMap((origin) => located("Origin", origin)),
    ...one.mirrors.flatMap((mirror) => located("Mirror", mirror)),
    ["SSL Key", one.sslKey ?? "None"],
    ["SSL Cert", one.sslCert ?? "None"],
    ["Client UUID", one.uuid],
    ["Approved CAs", lines(Object.keys(one.approvedCertificates))],
    ["Revoked CAs", lines(one.revokedCertificates)],
    ["Publisher enabled", one.enabled ? "Yes" : "No"],
    ["Sticky", one.sticky ? "Yes" : "No"],
    ["Properties", lines(properties)],
  ]);
}

export const imageCreate: Subcommand = {
  summary: "Make an image",
  operands: "DIR",
  options: {
    "-F, --full": "A whole system, with its records in var/pkg",
    "-P, --partial": "A part of one, likewise",
    "-U, --user": "A user's image, with its records in a hidden folder (the default)",
    "-z, --zone": "For a zone",
    "-f, --force": "Even in a folder that is not empty",
    "-a, -p, --publisher [NAME=]URI": "A repository; without a name, all of its publishers",
    "-g, --origin URI": "Another origin",
    "-m, --mirror URI": "A mirror",
    "--variant NAME=VALUE": "Set a variant",
    "--facet NAME=True|False": "Set a facet",
    "--set-property NAME=VALUE": "Set a property",
    ...CONNECTION,
  },
  async run(args, context) {
    if (args.has("-R")) throw usageError("image-create takes its folder as an operand, and no -R");
    const facets = Object.entries(readFacets(args.all("--facet"))).flatMap(([name, on]) =>
      on === undefined ? [] : [[name, on] as const],
    );
    const image = await createImage(args.operand(0), {
      ...context,
      type: TYPES[args.oneOf("--full", "--partial", "--user") ?? "--user"],
      zone: args.has("--zone"),
      force: args.has("--force"),
      refresh: !args.has("--no-refresh"),
      variants: readVariants(args.all("--variant")),
      facets: Object.fromEntries(facets),
      properties: propertyEdits(args),
      publishers: firstPublishers(args),
    });
    await recorded(image, context, () => undefined);
    return 0;
  },
};

export const refresh: Subcommand = {
  summary: "Fetch what is new in the publishers' catalogs",
  operands: "[PUBLISHER...]",
  options: { "--full": "Fetch them whole", "-q": "Print only errors" },
  async run(args, context) {
    const image = openImage(args);
    const only = args.operands.length > 0 ? args.operands : undefined;
    const unreached = await recorded(image, context, () =>
      refreshImage(image, { ...context, only, full: args.has("--full") }),
    );
    if (unreached.length > 0) return EXIT_PARTIAL;
    if (!args.has("-q")) print("The catalogs are up to date.");
    return 0;
  },
};

export const setPublisher: Subcommand = {
  summary: "Add or change a publisher",
  operands: "[PUBLISHER]",
  options: {
    "-p URI": "Take the publisher, or all, from this repository",
    "-g, --add-origin URI": "Add an origin",
    "-G, --remove-origin URI": "Remove an origin; * is all",
    "-O URI": "Make this the only origin",
    "-m, --add-mirror URI": "Add a mirror",
    "-M, --remove-mirror URI": "Remove a mirror; * is all",
    "-e, --enable": "Use it; with -g, that origin",
    "-d, --disable": "Do not use it; with -g, that origin",
    "-P, --search-first": "Search it first",
    "--search-before PUBLISHER": "Search it before that one",
    "--search-after PUBLISHER": "Search it after that one",
    "--sticky": "Update its packages only from itself (the default)",
    "--non-sticky": "Let a publisher that is searched earlier update them",
    "--reset-uuid": "Take a new identity towards it",
    "--approve-ca-cert FILE": "Trust this authority for its signatures",
    "--revoke-ca-cert HASH": "Distrust this certificate",
    "--unset-ca-cert HASH": "Forget either",
    "--set-property NAME=VALUE": "Set a property",
    "--add-property-value NAME=VALUE": "Add to a list",
    "--remove-property-value NAME=VALUE": "Remove from a list",
    "--unset-property NAME": "Remove a property",
    ...CONNECTION,
  },
  async run(args, context) {
    const [name] = args.operands;
    if (name === undefined && !args.has("-p")) throw usageError("PUBLISHER or -p is needed");
    const edits = ["-O", "--add-origin", "--remove-origin"];
    for (const option of edits.slice(1)) args.oneOf("-O", option);
    for (const option of [...edits, "--add-mirror", "--remove-mirror", "--no-refresh", "--reset-uuid"])
      args.oneOf("-p", option);
    if (args.has("--proxy") && !["-p", "-O", "--add-origin", "--add-mirror"].some((option) => args.has(option))) {
      throw usageError("--proxy applies to an origin or mirror that is being added");
    }
    const edit: PublisherEdit = {
      ...connection(args),
      name,
      discover: args.get("-p"),
      addOrigins: [...args.all("-O"), ...args.all("--add-origin")],
      removeOrigins: args.has("-O") ? ["*"] : args.all("--remove-origin"),
      addMirrors: args.all("--add-mirror"),
      removeMirrors: args.all("--remove-mirror"),
      enabled: args.either("--enable", "--disable"),
      sticky: args.either("--sticky", "--non-sticky"),
      position: positionIn(args),
      resetUuid: args.has("--reset-uuid"),
      approveCertificates: args.all("--approve-ca-cert"),
      revokeCertificates: args.all("--revoke-ca-cert"),
      unsetCertificates: args.all("--unset-ca-cert"),
      properties: propertyEdits(args),
    };
    const image = openImage(args);
    await configured(image, context, () =>
      setPublishers(image, [edit], { ...context, refresh: !args.has("--no-refresh") }),
    );
    return 0;
  },
};

export const unsetPublisher: Subcommand = {
  summary: "Remove publishers",
  operands: "PUBLISHER...",
  async run(args, context) {
    const image = openImage(args);
    const unknown = await configured(image, context, () => unsetPublishers(image, args.operands));
    const complaints = unknown.map((name) => `the image has no publisher "${name}"`);
    return statusAfter(context, args.operands.length - unknown.length, complaints);
  },
};

/** Without `--no-refresh`, a repository is asked for its publishers even if one is named, for their other settings. */
function firstPublishers(args: Arguments): PublisherEdit[] {
  const given = args.all("--publisher");
  const addOrigins = args.all("--origin");
  const addMirrors = args.all("--mirror");
  if (given.length !== 1 && addOrigins.length + addMirrors.length > 0) throw usageError("-g and -m need one -p");
  return given.map((text) => {
    const [, name, uri = text] = /^([^=/:]+)=(.*)$/s.exec(text) ?? [];
    const edit = { ...connection(args), name, addOrigins, addMirrors };
    if (!args.has("--no-refresh")) return { ...edit, discover: uri };
    if (name === undefined) throw usageError("with --no-refresh, -p needs the publisher's name");
    return { ...edit, addOrigins: [uri, ...addOrigins] };
  });
}

function connection(args: Arguments): PublisherEdit {
  return { sslKey: args.get("-k"), sslCert: args.get("-c"), proxy: args.get("--proxy") };
}

function positionIn(args: Arguments): PublisherEdit["position"] {
  const option = args.oneOf("--search-first", "--search-before", "--search-after");
  if (option === "--search-before") return { before: required(args.get(option), option) };
  if (option === "--search-after") return { after: required(args.get(option), option) };
  return option && "first";
}

function propertyEdits({ given }: Arguments): PropertyEdit[] {
  return given.flatMap(({ name: option, value: text }): PropertyEdit[] => {
    if (option === "--unset-property") return [{ kind: "unset", name: text }];
    if (!option.includes("-property")) return [];
    const [name, value] = assignment(text);
    if (option === "--set-property") return [{ kind: "set", name, values: [value] }];
    return [{ kind: option === "--add-property-value" ? "add" : "remove", name, value }];
  });
}
