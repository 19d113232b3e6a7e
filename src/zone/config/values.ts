// The kinds of value that a property can have.
import { isIP } from "node:net";
import { InputError } from "../../base/errors.js";
import { matchGroups } from "../../base/parse.js";
import { parseSize } from "../../base/size.js";
import { GLOBAL_ZONE, splitCommas } from "./model.js";
import { LOOPBACK } from "./ports.js";

export interface Kind {
  /** Completes "must be ...". */
  readonly expected: string;
  /** The value as it is stored, or nothing if it is not of this kind. */
  readonly read: (text: string) => string | undefined;
}

function kind(expected: string, test: RegExp | ((text: string) => boolean)): Kind {
  return { expected, read: (text) => ((test instanceof RegExp ? test.test(text) : test(text)) ? text : undefined) };
}

export function oneOf(...choices: readonly string[]): Kind {
  const expected = choices.join(", ").replace(/, (?=[^,]*$)/, " or ");
  return { expected, read: (text) => choices.find((choice) => choice === text.toLowerCase()) };
}

function between(least: number, most: number): Kind {
  return kind(`a number from ${least} to ${most}`, (text) => /^\d+$/.test(text) && +text >= least && +text <= most);
}

export const anyText = kind("text", () => true);
export const word = kind("one word", /^[\w.:+-]+$/);
export const flag = oneOf("true", "false");
export const count = between(1, 2 ** 31 - 1);
export const shares = between(1, 65535);
export const vlanId = between(0, 4094);
export const mtu = between(68, 65535);
export const port = between(1, 65535);
export const portRange = kind("a port from 1 to 65535 or a range, such as 60000-61000", (text) => {
  const [, first, last = first] = /^(\d{1,5})(?:-(\d{1,5}))?$/.exec(text) ?? [];
  return Number(first) >= 1 && Number(first) <= Number(last) && Number(last) <= 65535;
});
export const portAddress = kind(
  "an IPv4 address of the host, such as 192.0.2.1 or 127.0.0.1",
  (text) => isIP(text) === 4 && (text === LOOPBACK || !/^(0|127)\./.test(text)),
);
export const limit = kind("a whole number", /^\d{1,20}$/);
export const size = kind("a size, such as 512M or 2G", (text) => (parseZoneSize(text) ?? 0) > 0);
export const cpuFraction = kind(
  "a number of processors, such as 1.5",
  (text) => /^\d{0,4}\.?\d{1,2}$/.test(text) && +text > 0,
);
export const cpuRange = kind("a number or a range, such as 1-3", (text) => {
  const [, least, most = least] = /^(\d{1,4})(?:-(\d{1,4}))?$/.exec(text) ?? [];
  return Number(least) >= 1 && Number(most) >= Number(least);
});
export const hostId = kind("up to eight hexadecimal digits", /^(0x)?[\da-f]{1,8}$/i);
export const absolutePath = kind(
  'an absolute path without "." or ".."',
  (text) => /^\/+[^/]/.test(text) && text.length < 1024 && !/\/\.\.?(\/|$)/.test(text),
);
export const devicePattern = kind(
  "a path under /dev, in which * and ? may stand",
  (text) => /^(\/dev\/|[^/])/.test(text) && !/(^|\/)\.\.?(\/|$)/.test(text),
);
export const datasetName = kind("a dataset, such as rpool/data/web", /^\w[\w.:-]*(\/\w[\w.:-]*)+$/);
export const linkName = kind("the name of an interface, of up to 15 signs", /^\w[\w.-]{0,14}$/);
export const macAddress = kind(
  "auto, random or an address such as 02:08:20:01:02:03",
  /^(auto|random|[\da-f]{1,2}(:[\da-f]{1,2}){5})$/i,
);
export const hostAddress = kind(
  "an IPv4 address, an IPv6 address with the length of its prefix, or a host name",
  (text) =>
    (isAddress(text) && (text.includes("/") || isIP(text) === 4)) || /^[a-z][a-z\d.-]*(\/\d{1,2})?$/i.test(text),
);
export const addresses = kind("addresses, such as 192.0.2.10/24", (text) => isListOf(text, isAddress));
export const routers = kind("addresses, such as 192.0.2.1", (text) => isListOf(text, (one) => isIP(one) !== 0));

function isListOf(text: string, test: (item: string) => boolean): boolean {
  return splitCommas(text).length > 0 && splitCommas(text).every(test);
}

/** With the length of its prefix or without. */
export function isAddress(text: string): boolean {
  const [host, length = "0"] = matchGroups(text, /^([^/%]+)(?:\/(\d{1,3}))?$/, 1) ?? [];
  return host !== undefined && isIP(host) !== 0 && Number(length) <= (isIP(host) === 4 ? 32 : 128);
}

/** Unlike elsewhere, a bare number is bytes. */
export function parseZoneSize(text: string | undefined): number | undefined {
  return text === undefined ? undefined : parseSize(/\d$/.test(text) ? `${text}B` : text);
}

export function isZoneName(name: string): boolean {
  return /^[A-Za-z0-9][\w.-]{0,62}$/.test(name) && name !== GLOBAL_ZONE && !name.startsWith("SUNW");
}

export function checkZoneName(name: string): void {
  if (isZoneName(name)) return;
  throw new InputError("bad-name", `"${name.slice(0, 80)}" cannot name a zone`, {
    hint: 'A name has up to 63 letters, digits, "_", "-" and ".", and starts with a letter or digit. "global" and "SUNW..." are reserved.',
  });
}
