// The two files that describe an SVR4 package.
import { join } from "node:path";
import { InputError } from "../../base/errors.js";

export type Parameters = Readonly<Partial<Record<string, string>>>;

/** A line of `pkgmap`. A mode, an owner or a group of "?" is that of what is already there. */
export interface MapEntry {
  /** f, e, v: files. d, x: folders. s, l: symbolic and hard links. p: a pipe. b, c: devices. */
  readonly type: string;
  readonly class: string;
  readonly path: string;
  readonly link?: string;
  readonly device?: readonly [major: number, minor: number];
  readonly mode?: string;
  readonly owner?: string;
  readonly group?: string;
  readonly size?: number;
  readonly checksum?: number;
  readonly mtime?: number;
}

export function parsePkginfo(text: string): Parameters {
  const settings = [...text.matchAll(/^([A-Za-z_]\w*)=[ \t]*(?:"([^"]*)"|'([^']*)'|(.*))/gm)];
  return Object.fromEntries(
    settings.map(([, key = "", double, single, bare = ""]) => [key, double ?? single ?? bare.trim()]),
  );
}

/** The scripts and other information files are left out. */
export function parsePkgmap(text: string, name: string): MapEntry[] {
  return text.split("\n").flatMap((line, index) => {
    const words = (line.match(/(?:'[^']*'|\S)+/g) ?? []).map((word) => word.replace(/'([^']*)'/g, "$1"));
    const [type = "#", ...fields] = /^\d+$/.test(words[0] ?? "") ? words.slice(1) : words;
    if (/^([#:]|i$)/.test(type)) return [];
    const entry = parseEntry(type, fields);
    if (!entry) throw faulty(name, `line ${index + 1} of its pkgmap is damaged`);
    return entry;
  });
}

export function isFile({ type }: MapEntry): boolean {
  return "fev".includes(type);
}

export function substitute(text: string, parameters: Parameters): string {
  return text.replace(/\$([A-Z]\w*)/g, (whole, key: string) => parameters[key] ?? whole);
}

/** Relative to the root that the package is installed in. */
export function targetPathOf(path: string, parameters: Parameters, name: string): string {
  const expanded = substitute(path, parameters);
  const full = expanded.startsWith("/") ? expanded : `${substitute(parameters.BASEDIR ?? "", parameters)}/${expanded}`;
  if (full.split("/").includes("..")) throw faulty(name, `${full} could lead outside the target`);
  return join(".", full);
}

export function faulty(name: string, reason: string): InputError {
  return new InputError("bad-package", `the package ${name} cannot be installed: ${reason}`);
}

function parseEntry(type: string, [className = "", path, ...rest]: readonly string[]): MapEntry | undefined {
  if (!/^[fevdxslpbc]$/.test(type) || !/^\w[\w.-]*$/.test(className) || path === undefined) return undefined;
  const common = { type, class: className, path };
  if (type === "s" || type === "l") {
    const [, from, link] = /^([^=]+)=(.+)$/.exec(path) ?? [];
    return from === undefined ? undefined : { ...common, path: from, link };
  }
  const [major, minor] = type === "b" || type === "c" ? rest.splice(0, 2).map(Number) : [];
  const [size, checksum, mtime] = rest.slice(3).map(Number);
  const numbers = isFile(common) ? [size, checksum, mtime] : [major ?? 0, minor ?? 0];
  if (rest.length < 3 || !/^([0-7]{1,4}|\?|\$\w+)$/.test(rest[0] ?? "") || !numbers.every(Number.isSafeInteger))
    return undefined;
  const device = major === undefined || minor === undefined ? undefined : ([major, minor] as const);
  return { ...common, device, mode: rest[0], owner: rest[1], group: rest[2], size, checksum, mtime };
}
