// The two files that describe an SVR4 package.
import { join } from "node:path";
import { InputError } from "../base/errors.js";
import { hasAtLeast, matchAllGroups } from "../base/parse.js";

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

/** A line of `pkgmap` that names a script or another file about the package, which is not installed. */
export interface InformationFile {
  readonly information: string;
  readonly line: number;
}

export function parsePkginfo(text: string | undefined): Parameters {
  const settings = matchAllGroups(text, /^([A-Za-z_]\w*)=[ \t]*(?:"([^"]*)"|'([^']*)'|(.*))/gm, 1);
  return Object.fromEntries(settings.map(([key, double, single, bare]) => [key, double ?? single ?? bare?.trim()]));
}

/** What a package installs. Its scripts and other information files are left out. */
export function parsePkgmap(text: string, name: string): MapEntry[] {
  return parseWholePkgmap(text, name).filter((entry) => "path" in entry);
}

export function parseWholePkgmap(text: string, name: string): (MapEntry | InformationFile)[] {
  return text.split("\n").flatMap((written, index): (MapEntry | InformationFile)[] => {
    const line = index + 1;
    const words = (written.match(/(?:'[^']*'|\S)+/g) ?? []).map((word) => word.replace(/'([^']*)'/g, "$1"));
    // The number of the package's part may come first.
    const [type = "#", ...fields] = words.filter((word, at) => at > 0 || !/^\d+$/.test(word));
    if (/^[#:]/.test(type)) return [];
    if (type === "i") return fields.slice(0, 1).map((information) => ({ information, line }));
    const entry = parseEntry(type, fields);
    if (!entry) throw faulty(name, `line ${line} of its pkgmap is damaged`);
    return [entry];
  });
}

export function isFile({ type }: MapEntry): boolean {
  return "fev".includes(type);
}

export function substitute(text: string, parameters: Parameters): string {
  return text.replace(/\$([A-Z]\w*)/g, (whole, key: string) => parameters[key] ?? whole);
}

/** Where the package's relative paths start. Without BASEDIR, that is the root. */
export function baseFolderOf(parameters: Parameters): string {
  return parameters.BASEDIR === undefined ? "" : substitute(parameters.BASEDIR, parameters);
}

/** Relative to the root that the package is installed in. */
export function targetPathOf(path: string, parameters: Parameters, name: string): string {
  const expanded = substitute(path, parameters);
  const full = expanded.startsWith("/") ? expanded : `${baseFolderOf(parameters)}/${expanded}`;
  if (full.split("/").includes("..")) throw faulty(name, `${full} could lead outside the target`);
  return join(".", full);
}

export function faulty(name: string, reason: string): InputError {
  return new InputError("bad-package", `the package ${name} cannot be installed: ${reason}`);
}

function parseEntry(type: string, fields: readonly string[]): MapEntry | undefined {
  if (!hasAtLeast(fields, 2)) return undefined;
  const [className, path, ...rest] = fields;
  if (!/^[fevdxslpbc]$/.test(type) || !/^\w[\w.-]*$/.test(className)) return undefined;
  const common = { type, class: className, path };
  if (type === "s" || type === "l") {
    const [, from, link] = /^([^=]+)=(.+)$/.exec(path) ?? [];
    return from === undefined ? undefined : { ...common, path: from, link };
  }
  const [major, minor] = type === "b" || type === "c" ? rest.splice(0, 2).map(Number) : [];
  const [size, checksum, mtime] = rest.slice(3).map(Number);
  const numbers = isFile(common) ? [size, checksum, mtime] : [major ?? 0, minor ?? 0];
  if (!hasAtLeast(rest, 3) || !/^([0-7]{1,4}|\?|\$\w+)$/.test(rest[0]) || !numbers.every(Number.isSafeInteger))
    return undefined;
  const device = major === undefined || minor === undefined ? undefined : ([major, minor] as const);
  return { ...common, device, mode: rest[0], owner: rest[1], group: rest[2], size, checksum, mtime };
}
