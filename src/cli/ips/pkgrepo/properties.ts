import { InputError } from "../../../base/errors.js";
import { splitOnce } from "../../../base/parse.js";
import { compareText, own } from "../../../ips/collections.js";
import { checkPublisherName } from "../../../ips/formats/fmri.js";
import { formatList } from "../../../ips/formats/ini.js";
import { type PublisherInfo, stringsIn } from "../../../ips/formats/p5i.js";
import { choosePublishers } from "../../../ips/transport/remote-catalog.js";
import { assignment, usageError } from "../arguments.js";
import { printListing } from "../listing.js";
import { type Subcommand, statusAfter } from "../program.js";
import { localRepository, PUBLISHERS, sourceIn } from "../repository-options.js";
import { QUERY, statusOf } from "./query.js";

/** What a publisher says of its repository, under the names that p5i files have, with the defaults. */
const DESCRIPTION: Readonly<Record<string, unknown>> = {
  collection_type: "core",
  description: null,
  legal_uris: [],
  mirrors: [],
  name: null,
  origins: [],
  refresh_seconds: null,
  registration_uri: "",
  related_uris: [],
};

interface Setting {
  readonly section: string;
  readonly name: string;
  readonly value: string | string[];
}

type Row = Record<"section" | "property", string> & { publisher?: string; value: string | string[] };

export const set: Subcommand = {
  summary: "Set properties of the repository or, with -p, of publishers",
  operands: "SECTION/NAME=VALUE...",
  options: PUBLISHERS,
  run(args) {
    const settings = args.operands.map(readSetting);
    const repository = localRepository(args);
    const named = args.all("-p").flatMap((name) => (name === "all" ? repository.publishers() : [name]));
    const edited = named.map((name) => settings.reduce(editPublisher, repository.publisherInfo(name)));
    for (const info of edited) repository.savePublisher(info);
    for (const { section, name, value } of args.has("-p") ? [] : settings) {
      if (name === "version") throw new InputError("bad-property", "the version of a repository cannot be changed");
      if (section === "publisher" && name === "prefix" && value !== "") repository.addPublisher(String(value));
      const isList = Array.isArray(value) || name === "signature-required-names";
      repository.set(section, name, isList ? formatList([value].flat().filter(Boolean)) : value);
    }
    return 0;
  },
};

export const get: Subcommand = {
  summary: "Show them",
  operands: "[SECTION/NAME...]",
  options: QUERY,
  async run(args, context) {
    const source = await sourceIn(args, context);
    const all = args.has("-p")
      ? (await choosePublishers(source, args.all("-p"))).flatMap(rowsOfPublisher)
      : rowsOf((await statusOf(source, args, context)).configuration);
    const nameOf = ({ section, property }: Row): string => `${section}/${property}`;
    const wanted = args.operands.map((name) => name.replaceAll("_", "-"));
    const rows = all.filter((row) => wanted.length === 0 || wanted.includes(nameOf(row).replaceAll("_", "-")));
    const escaped = (text: string): string => text.replace(/[;&()|^<>\\"'`\s]/g, "\\$&") || '""';
    printListing(args, rows, [
      ...(args.has("-p") ? [{ heading: "PUBLISHER", text: (row: Row) => row.publisher ?? "" }] : []),
      { heading: "SECTION", text: ({ section }) => section },
      { heading: "PROPERTY", text: ({ property }) => property },
      {
        heading: "VALUE",
        text: ({ value }) => (Array.isArray(value) ? `(${value.map(escaped).join(" ")})` : escaped(value)),
      },
    ]);
    const unknown = wanted.filter((name) => !rows.some((row) => nameOf(row).replaceAll("_", "-") === name));
    const complaints = unknown.map((name) => `there is no property ${name}`);
    return statusAfter(context, rows.length, complaints);
  },
};

/** `SECTION/NAME=VALUE`, or `SECTION/NAME=(VALUE VALUE)` for a list. */
function readSetting(text: string): Setting {
  const [path, written] = assignment(text);
  const [section, name] = splitOnce(path, "/");
  if (name === undefined || !/^[\w.-]+\/[\w.-]+$/.test(path))
    throw usageError(`"${path}" is not of the form SECTION/NAME`);
  const items = /^\((.*)\)$/s.exec(written)?.[1]?.matchAll(/"([^"]*)"|'([^']*)'|(\S+)/g);
  return { section, name, value: items ? [...items].map((item) => item[1] ?? item[2] ?? item[0]) : written };
}

function editPublisher(info: PublisherInfo, { section, name, value }: Setting): PublisherInfo {
  if (section === "publisher" && name === "alias")
    return { ...info, alias: value === "" ? undefined : checkPublisherName(String(value)) };
  const key = name.replaceAll("-", "_");
  const standard = own(DESCRIPTION, key);
  if (section !== "repository" || (standard === undefined && key !== "detailed_url")) {
    throw new InputError("bad-property", `a publisher has no property ${section}/${name} that can be set`);
  }
  if (key === "refresh_seconds" && !/^\d*$/.test(String(value)))
    throw new InputError("bad-property", `${name} takes a whole number`);
  const scalar = key === "refresh_seconds" ? Number(value) : String(value);
  const typed = Array.isArray(standard) ? [value].flat().filter(Boolean) : value === "" ? standard : scalar;
  return { ...info, repository: { ...DESCRIPTION, ...info.repository, [key]: typed } };
}

function rowsOfPublisher({ name, alias, repository }: PublisherInfo): Row[] {
  const described = Object.entries({ ...DESCRIPTION, ...repository }).map(
    ([key, value]) => [key.replaceAll("_", "-"), value] as const,
  );
  return rowsOf({ publisher: { alias, prefix: name }, repository: Object.fromEntries(described) }).map((row) => ({
    publisher: name,
    ...row,
  }));
}

function rowsOf(sections: Readonly<Record<string, Readonly<Record<string, unknown>>>>): Row[] {
  const text = (value: unknown): string | string[] => {
    if (typeof value === "boolean") return value ? "True" : "False";
    return typeof value === "string" || typeof value === "number"
      ? String(value)
      : Array.isArray(value)
        ? stringsIn(value)
        : "";
  };
  return Object.entries(sections)
    .flatMap(([section, values]) =>
      Object.entries(values).map(([property, value]) => ({ section, property, value: text(value) })),
    )
    .sort((a, b) => compareText(a.section, b.section) || compareText(a.property, b.property));
}
