import { compareCodePoints } from "../collections.js";

const BUS = /^(firewire|pccard|pci(exclass|class|ex|e)?|pnpPNP|usb(ia|if|i)?)/;
const HEXADECIMAL = /^\s*([+-]?)(?:0x_?)?([\da-f]+(?:_[\da-f]+)*)\s*$/i;

type Field = string | bigint;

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
  const [, sign, digits] = HEXADECIMAL.exec(text) ?? [];
  if (digits === undefined) return text;
  const magnitude = BigInt(`0x${digits.replaceAll("_", "")}`);
  return sign === "-" ? -magnitude : magnitude;
}

/** A number comes before a word. */
function compareFields(a: readonly Field[], b: readonly Field[]): number {
  for (const [index, left] of a.entries()) {
    const right = b[index] ?? left;
    if (left === right) continue;
    if (typeof left === "string") return typeof right === "string" ? compareCodePoints(left, right) : 1;
    return typeof right === "string" || left < right ? -1 : 1;
  }
  return a.length - b.length;
}
