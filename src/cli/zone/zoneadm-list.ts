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

/** Of the columns after the id, as illumos has them. */
const WIDTHS = [16, 10, 30, 8, 6];

export function listZones(zones: Zones, named: string | undefined, { i, c, p, v, json }: ListFlags): void {
  if (named !== undefined && (i ?? c)) throw usage("-i and -c do not go with -z");
  if (named !== undefined && named !== GLOBAL.name) zones.config(named);
  const isWanted = ({ id, name, state }: Zone): boolean =>
    named === undefined ? id !== null || c === true || (i === true && state === "installed") : name === named;
  const rank = ({ id }: Zone): number => id ?? Number.MAX_SAFE_INTEGER;
  const shown = [GLOBAL, ...zones.list()].filter(isWanted).sort((a, b) => rank(a) - rank(b));
  if (json) printJson(shown);
  else if (p)
    print(
      shown
        .map((zone) =>
          fieldsOf(zone)
            .map((field) => field.replace(/[\\:]/g, "\\$&"))
            .join(":"),
        )
        .join("\n"),
    );
  else if (v)
    print(
      [["ID", "NAME", "STATUS", "PATH", "BRAND", "IP"], ...shown.map((zone) => fieldsOf(zone).toSpliced(4, 1))]
        .map(row)
        .join("\n"),
    );
  else print(shown.map(({ name }) => name).join("\n"));
}

function fieldsOf({ id, name, state, zonepath, uuid, brand, ipType }: Zone): string[] {
  return [String(id ?? "-"), name, state, zonepath, uuid ?? "", brand, ipType === "shared" ? "shared" : "excl"];
}

function row([id = "", ...cells]: readonly string[]): string {
  return [id.padStart(4), ...cells.map((cell, column) => cell.padEnd(WIDTHS[column] ?? 0))].join(" ").trimEnd();
}
