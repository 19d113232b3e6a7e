import { compareCodePoints } from "../collections.js";

const BUS = /^(firewire|pccard|pci(exclass|class|ex|e)?|pnpPNP|usb(ia|if|i)?)/;
const HEXADECIMAL = /^\s*([+-]?)(?:0x_?)?([\da-f]+(?:_[\da-f]+)*)\s*$/i;

type Field = string | number | bigint;

/** Sorts a driver's aliases by bus, and then by the numbers of vendor and device: `pci8086,f` before `pci8086,10`. */
export function sortAliases(aliases: readonly string[]): string[] {
  const parsed = aliases.map((alias) => ({ alias, fields: fieldsOf(alias) }));
  return parsed.sort((a, b) => compareFields(a.fields, b.fields)).map(({ alias }) => alias);
}

function fieldsOf(alias: string): Field[] {
  const bus = BUS.exec(alias)?.[0];
  if (bus === undefined) return [alias];
  return [bus, ...alias.replaceAll(bus, "").split(/[,.]/).map(numberOrWord)];
}

function numberOrWord(text: string): Field {
  if (/^[\da-f]{1,8}$/.test(text)) return Number.parseInt(text, 16);
  const [, sign, digits] = HEXADECIMAL.exec(text) ?? [];
  if (digits === undefined) return text;
  const magnitude = BigInt(`0x${digits.replaceAll("_", "")}`);
  return sign === "-" ? -magnitude : magnitude;
}

/** A number comes before a word. */
function compareFields(a: readonly Field[], b: readonly Field[]): number {
  for (let index = 0; index < a.length && index < b.length; index++) {
    const left = a[index] ?? "";
    const right = b[index] ?? "";
    if (left === right) continue;
    if (typeof left === "string") return typeof right === "string" ? compareCodePoints(left, right) : 1;
    if (typeof right === "string" || left < right) return -1;
    if (left > right) return 1;
  }
  return a.length - b.length;
}
