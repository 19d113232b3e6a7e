import { existsSync, readdirSync } from "node:fs";
import { unlessMissing } from "./errors.js";
import { readIfPresent } from "./files.js";

const FOLDER = "/sys/class/net";

/** The machine's real cards that have an Ethernet address, whether they are up or not. */
export function networkCards(): { name: string; mac: string }[] {
  return (unlessMissing(() => readdirSync(FOLDER)) ?? [])
    .filter((name) => existsSync(`${FOLDER}/${name}/device`))
    .map((name) => ({ name, mac: readIfPresent(`${FOLDER}/${name}/address`)?.trim() ?? "" }))
    .filter(({ mac }) => /^(?!(00:){5}00)([\da-f]{2}:){5}[\da-f]{2}$/.test(mac));
}
