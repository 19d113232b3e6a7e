import { InputError } from "../../base/errors.js";
import { splitCommas } from "../config/model.js";

export const INIT = "/sbin/init";

const SERVICE_OPTIONS = new Map([
  ["quiet", "systemd.show_status=false"],
  ["verbose", "systemd.show_status=true"],
  ["debug", "systemd.log_level=debug"],
  ["milestone=none", "systemd.unit=emergency.target"],
  ["milestone=single-user", "systemd.unit=rescue.target"],
  ["milestone=multi-user", "systemd.unit=multi-user.target"],
  ["milestone=multi-user-server", "systemd.unit=multi-user.target"],
  ["milestone=all", "systemd.unit=default.target"],
]);

export interface BootOptions {
  readonly init: string;
  /** For systemd, which in a container takes them as it would the kernel's. */
  readonly arguments: readonly string[];
}

/** Reads Solaris's `-i INIT`, `-m OPTIONS`, `-s` and `-v`. Words of systemd's own pass as they are. */
export function readBootOptions(words: readonly string[]): BootOptions {
  const left = words.flatMap((word) => word.split(/\s+/)).filter(Boolean);
  const args: string[] = [];
  let init = INIT;
  for (let word = left.shift(); word !== undefined; word = left.shift()) {
    if (word === "-s") args.push(serviceOption("milestone=single-user"));
    else if (word === "-v") args.push(serviceOption("verbose"));
    else if (word.startsWith("-m"))
      args.push(...splitCommas(word.slice(2) || (left.shift() ?? "?")).map(serviceOption));
    else if (word === "-i" && left[0]?.startsWith("/")) init = left.shift() ?? init;
    else if (word.startsWith("systemd.")) args.push(word);
    else throw unknown(word, "-i /PATH, -m OPTIONS, -s, -v, or systemd.NAME=VALUE");
  }
  return { init, arguments: args };
}

function serviceOption(option: string): string {
  const found = SERVICE_OPTIONS.get(option.replace(/svc:\/milestone\/|:default$/g, ""));
  if (found === undefined) throw unknown(`-m ${option}`, [...SERVICE_OPTIONS.keys()].join(", "));
  return found;
}

function unknown(option: string, choices: string): InputError {
  return new InputError("bad-boot-option", `"${option}" is no boot option`, { hint: `Choose from ${choices}.` });
}
