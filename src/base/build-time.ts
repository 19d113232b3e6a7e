import { InputError } from "./errors.js";

/** `SOURCE_DATE_EPOCH`: the time, in seconds, that a reproducible build records in place of the present. */
export function sourceDate(): number | undefined {
  const { SOURCE_DATE_EPOCH: text } = process.env;
  if (!text) return undefined;
  if (/^\d{1,10}$/.test(text) && Number(text) < 2 ** 32) return Number(text);
  throw new InputError("usage", `SOURCE_DATE_EPOCH is "${text}"`, { hint: "Give seconds since 1970, as `date +%s`." });
}
