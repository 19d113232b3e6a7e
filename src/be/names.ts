import { InputError } from "../base/errors.js";

/** Holds every boot environment's dataset. */
export const ROOT = "ROOT";

const MAX_LENGTH = 64;
const FMRI = /^be:\/\/([^/]*)\/(.*)$/s;

export function datasetOf(name: string): string {
  return `${ROOT}/${name}`;
}

/** Throws unless a boot environment, or a snapshot after the `@`, may be called so on every kind of pool. */
export function checkName(name: string, kind: "boot environment" | "snapshot" = "boot environment"): void {
  const flaw = flawOf(name);
  if (flaw === undefined) return;
  throw new InputError("bad-name", `"${name.slice(0, 80)}" cannot name a ${kind}: it ${describeFlaw(flaw)}`, {
    hint: `A name has up to ${MAX_LENGTH} letters, digits and the signs _ - . : and does not start with - . or :`,
  });
}

export function isValidName(name: string): boolean {
  return flawOf(name) === undefined;
}

/** The first rule that a name breaks. */
export type NameFlaw =
  | { readonly rule: "empty" | "space" }
  | { readonly rule: "length"; readonly most: number }
  | { readonly rule: "sign" | "start"; readonly sign: string };

export function flawOf(name: string): NameFlaw | undefined {
  if (name === "") return { rule: "empty" };
  if (name.length > MAX_LENGTH) return { rule: "length", most: MAX_LENGTH };
  const [sign] = /[^\w.:-]/u.exec(name) ?? [];
  if (sign !== undefined) return sign === " " ? { rule: "space" } : { rule: "sign", sign };
  return /^\w/.test(name) ? undefined : { rule: "start", sign: name.charAt(0) };
}

function describeFlaw(flaw: NameFlaw): string {
  switch (flaw.rule) {
    case "empty":
      return "is empty";
    case "length":
      return "is too long";
    case "space":
      return "contains a space";
    case "sign":
      return `contains "${flaw.sign}"`;
    case "start":
      return `starts with "${flaw.sign}"`;
  }
}

/** Takes `be://POOL/NAME` apart. Anything else is a plain name. */
export function parseFmri(text: string): { pool: string | undefined; name: string } {
  const [, pool, name] = FMRI.exec(text) ?? [];
  return name === undefined
    ? { pool: undefined, name: text.replace(/^be:\/(?!\/)/, "") }
    : { pool: pool || undefined, name };
}

/** With `a`, `a-1` and `a-5` taken, the name after `a-1` is `a-6`. */
export function nextName(source: string, taken: readonly string[]): string {
  const stem = source.replace(/-\d{1,9}$/, "").slice(0, MAX_LENGTH - 11);
  const numbers = taken.map((name) => (name.startsWith(`${stem}-`) ? name.slice(stem.length + 1) : ""));
  const highest = Math.max(0, ...numbers.filter((text) => /^\d{1,10}$/.test(text)).map(Number));
  return `${stem}-${highest + 1}`;
}

/** The time in UTC, with a number added if that is taken. */
export function automaticSnapshotName(taken: ReadonlySet<string>, now: Date = new Date()): string {
  const time = now.toISOString().slice(0, 19).replace("T", "-");
  let name = time;
  for (let count = 1; taken.has(name); count++) name = `${time}-${count}`;
  return name;
}

export function isAutomaticSnapshotName(name: string): boolean {
  return /^\d{4}-\d\d-\d\d-\d\d:\d\d:\d\d(-\d+)?$/.test(name);
}
