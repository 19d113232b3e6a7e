import { formatList } from "../../../ips/formats/ini.js";
import type { Location, Publisher } from "../../../ips/image/config.js";
import { print, printJson } from "../../output.js";
import { type Column, formatFields, formatOf, printTable } from "../listing.js";
import { type Handler, statusAfter } from "../program.js";
import { openImage } from "./image.js";

/** A line for each origin and mirror, or one for a publisher that has neither. */
interface Row {
  readonly publisher: Publisher;
  readonly type?: string;
  readonly location?: Location;
}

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

export const publisher: Handler = (args, context) => {
  const format = formatOf(args);
  const enabledOnly = args.oneOf("-a", "-n") === "-n";
  const image = openImage(args);
  const { operands } = args;
  const named = operands.length > 0 ? operands.flatMap((name) => image.publisher(name) ?? []) : image.config.publishers;
  const publishers = named.filter(
    (one) => (one.enabled || !enabledOnly) && (!args.has("-P") || one === image.preferredPublisher),
  );
  if (format.startsWith("json")) printJson(publishers.map(withHashes));
  else if (operands.length > 0 && format === "default") for (const one of publishers) print(`\n${describe(one)}`);
  else printTable(args, publishers.flatMap(rowsOf), format === "tsv" ? TSV : TABLE, format);
  const unknown = operands.filter((name) => !image.publisher(name));
  return statusAfter(
    context,
    0,
    unknown.map((name) => `the image has no publisher "${name}"`),
  );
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
