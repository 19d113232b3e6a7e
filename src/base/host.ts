// What the machine and the environment of this process are like.
import { existsSync, readdirSync } from "node:fs";
import { GharialError, InputError, unlessMissing } from "./errors.js";
import { readIfPresent } from "./files.js";

const NETWORK_CARDS = "/sys/class/net";

export function isRoot(): boolean {
  return process.geteuid?.() === 0;
}

/** `action` completes the sentence "only root can ...". */
export function requireRoot(action: string): void {
  if (!isRoot()) throw new GharialError("not-root", `only root can ${action}`, { hint: "Run it again with sudo." });
}

/** `SOURCE_DATE_EPOCH`: the time, in seconds, that a reproducible build records in place of the present. */
export function sourceDate(): number | undefined {
  const { SOURCE_DATE_EPOCH: text } = process.env;
  if (!text) return undefined;
  if (/^\d{1,10}$/.test(text) && Number(text) < 2 ** 32) return Number(text);
  throw new InputError("usage", `SOURCE_DATE_EPOCH is "${text}"`, { hint: "Give seconds since 1970, as `date +%s`." });
}

/** The machine's real cards that have an Ethernet address, whether they are up or not. */
export function networkCards(): { name: string; mac: string }[] {
  return (unlessMissing(() => readdirSync(NETWORK_CARDS)) ?? [])
    .filter((name) => existsSync(`${NETWORK_CARDS}/${name}/device`))
    .flatMap((name) => {
      const mac = readIfPresent(`${NETWORK_CARDS}/${name}/address`)?.trim();
      return mac && /^(?!(00:){5}00)([\da-f]{2}:){5}[\da-f]{2}$/.test(mac) ? [{ name, mac }] : [];
    });
}
