import { splitFields } from "../../base/parse.js";

/** `YYYYMMDDTHHMMSSZ`, as in a version. */
export function formatTimestamp(time: Date): string {
  return time.toISOString().replace(/[-:]|\.\d+/g, "");
}

/** Reads `YYYYMMDDTHHMMSS[.ffffff]Z`. A date that is not in the calendar is none. */
export function parseTimestamp(text: string | undefined): Date | undefined {
  if (text === undefined || !/^\d{8}T\d{6}(\.\d{1,6})?Z$/.test(text)) return undefined;
  const time = new Date(isoTime(text));
  const isReal = time.getUTCDate() === Number(text.slice(6, 8));
  return isReal ? time : undefined;
}

/** The same time with the hyphens and colons of ISO 8601. */
export function isoTime(text: string): string {
  return text.replace(/^(\d{4})(\d\d)(\d\dT\d\d)(\d\d)/, "$1-$2-$3:$4:");
}

/** Catalog times sort as text once all of them have a fraction. */
export function sortableTime(text: string): string {
  return text.includes(".") ? text : text.replace("Z", ".000000Z");
}

/** The present as a catalog writes it, and later than `previous` even if the clock went back. */
export function catalogTimeAfter(previous: string | undefined): string {
  const earliest = (parseTimestamp(previous)?.getTime() ?? 0) + 1;
  const time = new Date(Math.max(Date.now(), earliest));
  // Never a fraction of zero: the reference drops one when it writes the time again, and the signature then fails.
  return time.toISOString().replace(/[-:]/g, "").replace("Z", "001Z");
}

/** `Mon Jan  1 00:00:00 2024`, in UTC. */
export function longDate(time: Date): string {
  const [weekday, day, month, year, clock] = splitFields(time.toUTCString(), /,? /, 5, "a date");
  return [weekday, month, day.replace(/^0/, " "), clock, year].join(" ");
}
