import { GLOBAL, type Zone, type Zones } from "../../zone/zones.js";
import { print, printJson } from "../output.js";
import { usage } from "./shared.js";

export interface ListFlags {
  readonly i?: boolean;
  readonly c?: boolean;
  readonly p?: boolean;
  readonly v?: boolean;
  readonly json?: boolean;
}

const HEADINGS = ["ID", "NAME", "STATUS", "PATH", "BRAND", "IP"];
/** As illumos has them. Only the id is aligned to the right. */
const WIDTHS = [4, 16, 10, 30, 8, 6];

export function listZones(zones: Zones, named: string | undefined, { i, c, p, v, json }: ListFlags): void {
  if (named !== undefined && (i ?? c)) throw usage("-i and -c do not go with -z");
  if (named !== undefined && named !== GLOBAL.name) zones.config(named);
  const isWanted = ({ id, name, state }: Zone): boolean =>
    named === undefined ? id !== null || c === true || (i === true && state === "installed") : name === named;
  const rank = ({ id }: Zone): number => id ?? Number.MAX_SAFE_INTEGER;
  const shown = [GLOBAL, ...zones.list()].filter(isWanted).sort((a, b) => rank(a) - rank(b));
  if (json) printJson(shown);
  else if (p) print(shown.map(lineForPrograms).join("\n"));
  else if (v) print([HEADINGS, ...shown.map((zone) => fieldsOf(zone).toSpliced(4, 1))].map(row).join("\n"));
  else print(shown.map(({ name }) => name).join("\n"));
}

function lineForPrograms(zone: Zone): string {
  const escaped = fieldsOf(zone).map((field) => field.replace(/[\\:]/g, "\\$&"));
  return escaped.join(":");
}

function fieldsOf({ id, name, state, zonepath, uuid, brand, ipType }: Zone): string[] {
  return [String(id ?? "-"), name, state, zonepath, uuid ?? "", brand, ipType === "shared" ? "shared" : "excl"];
}

function row(cells: readonly string[]): string {
  const padded = cells.map((cell, column) => cell[column === 0 ? "padStart" : "padEnd"](WIDTHS[column] ?? 0));
  return padded.join(" ").trimEnd();
}
