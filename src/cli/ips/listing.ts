import { compareText } from "../../ips/collections.js";
import { print, printJson, writeRaw } from "../output.js";
import { type Arguments, type Options, usageError } from "./arguments.js";

export const QUIET_OPTION: Options = { "-q": "Print nothing: the exit status tells" };
export const ORIGIN_OPTION: Options = { "-g URI": "Look in this repository or archive" };
export const COLUMNS_OPTION: Options = { "-o NAME,...": "The attributes to show" };
export const JSON_OPTION: Options = { "--json": "Print JSON" };
export const LISTING_OPTIONS: Options = { "-H": "Leave out the headings", ...JSON_OPTION };
export const FORMAT_OPTIONS: Options = { "-F FORMAT": "default, tsv, json or json-formatted", ...LISTING_OPTIONS };

export type Format = "default" | "tsv" | "json" | "json-formatted";

export interface Column<Row> {
  readonly heading: string;
  readonly text: (row: Row) => string;
  /** The least width, where the reference has a fixed one. */
  readonly width?: number;
}

export function formatOf(args: Arguments): Format {
  const wanted = args.has("--json") ? "json-formatted" : (args.get("-F") ?? "default");
  const format = (["default", "tsv", "json", "json-formatted"] as const).find((known) => known === wanted);
  if (format) return format;
  throw usageError(`there is no format "${wanted}"`);
}

/** Prints rows in the format that `-F`, `-H` and `--json` ask for. As JSON, they have all their members. */
export function printListing<Row extends object>(
  args: Arguments,
  rows: readonly Row[],
  columns: readonly Column<Row>[],
  format: Format = formatOf(args),
): void {
  if (format.startsWith("json")) {
    const sorted = rows.map((row) => Object.fromEntries(Object.entries(row).sort(([a], [b]) => compareText(a, b))));
    writeRaw(1, `${JSON.stringify(sorted, undefined, format === "json" ? 0 : 2)}\n`);
  } else {
    printTable(args, rows, columns, format);
  }
}

export function printTable<Row>(
  args: Arguments,
  rows: readonly Row[],
  columns: readonly Column<Row>[],
  format: Format,
): void {
  const headings = args.has("-H") ? [] : [columns.map(({ heading }) => heading)];
  const cells = [...headings, ...rows.map((row) => columns.map(({ text }) => text(row)))];
  const widths = columns.map(
    ({ width }, index) => width ?? cells.reduce((most, line) => Math.max(most, line[index]?.length ?? 0), 0),
  );
  const pad = (cell: string, index: number): string => cell.padEnd(widths[index] ?? 0);
  const align = (line: string[]): string => line.map(pad).join(" ").trimEnd();
  if (cells.length > 0) print(cells.map((line) => (format === "tsv" ? line.join("\t") : align(line))).join("\n"));
}

/** Columns that the user picks are aligned under headings, and separated by tabs without them. */
export function printPicked(
  args: Arguments,
  rows: readonly Record<string, string>[],
  names: readonly string[],
  headings: Options = {},
): void {
  const columns = names.map((name) => ({
    heading: headings[name] ?? name.toUpperCase(),
    text: (row: Record<string, string>) => row[name] ?? "",
  }));
  const cellsOf = (row: Record<string, string>): string[] => columns.map(({ text }) => text(row));
  if (args.has("--json")) printJson(rows);
  else if (!args.has("-H")) printListing(args, rows, columns);
  else if (rows.length > 0) print(rows.map((row) => cellsOf(row).join("\t").trimEnd()).join("\n"));
}

/** Labels aligned on their colons. A field without a value is left out. */
export function formatFields(fields: readonly (readonly [label: string, value: string | undefined])[]): string {
  const present = fields.flatMap(([label, value]) => (value === undefined ? [] : [{ label, value }]));
  const width = Math.max(0, ...present.map(({ label }) => label.length));
  const indent = `\n${" ".repeat(width + 2)}`;
  return present.map(({ label, value }) => `${label.padStart(width)}: ${value.replaceAll("\n", indent)}`).join("\n");
}

export function wantsJson(args: Arguments): boolean {
  const version = args.get("--parsable");
  if (version !== undefined && version !== "0") throw usageError("--parsable has only the version 0");
  return args.has("--json") || version !== undefined;
}
