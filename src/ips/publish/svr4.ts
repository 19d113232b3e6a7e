import { utimesSync } from "node:fs";
import { dirname, join, posix } from "node:path";
import { InputError } from "../../base/errors.js";
import { makeFolders } from "../../base/files.js";
import type { Operation } from "../../base/log.js";
import { KiB, roundUp } from "../../base/size.js";
import { readTextFile } from "../../base/text.js";
import { splitOnce } from "../collections.js";
import { readRange } from "../disk.js";
import { Action } from "../formats/action.js";
import { imagePath } from "../formats/validate.js";
import { LIMITS } from "../limits.js";
import { copyStored } from "../payload/store.js";
import type { Described } from "./generate.js";

const MAGIC = "# PaCkAgE DaTaStReAm";
const BLOCK = 512;
const SCRIPT = /^((pre|post)(install|remove)|[ir]\.(?!manifest$).*)$/;

/** Describes an SVR4 package in its file system form. One that needs scripts to be installed is refused. */
export function readSvr4Package(folder: string, { log }: Operation): Described[] {
  const lines = (name: string): string[] => readTextFile(join(folder, name), LIMITS.manifest).text.split("\n");
  const info = new Map(
    lines("pkginfo")
      .map((line) => splitOnce(line, "="))
      .map(([key, value]) => [key, value?.replace(/^"(.*)"$/, "$1")]),
  );
  const entries = lines("pkgmap").flatMap((line, index): Described[] => {
    const [type = "", ...fields] = line
      .replace(/^\d+\s+/, "")
      .trim()
      .split(/\s+/);
    if (type === "i") {
      const [name = ""] = fields;
      const place = { file: join(folder, "pkgmap"), line: index + 1 };
      if (SCRIPT.test(name))
        throw new InputError("svr4-script", `an IPS package cannot run the script ${name}`, { place });
      const licence = Action.of("license", { license: `${info.get("PKG") ?? ""}.copyright` }, "install/copyright");
      return name === "copyright" ? [{ action: licence, file: join(folder, "install", name) }] : [];
    }
    if (/^[bcp]$/.test(type)) log?.warning(`${fields[1] ?? ""} is left out: a package cannot hold a device or a pipe`);
    return /^[fevdxsl]$/.test(type) ? [describeEntry(folder, info.get("BASEDIR") ?? "/", type, fields)] : [];
  });
  const attributes = Object.entries({ "pkg.summary": info.get("NAME"), "pkg.description": info.get("DESC") });
  const legacy = ["pkg", "name", "arch", "version", "category", "vendor", "desc"].map(
    (key) => [key, info.get(key.toUpperCase()) || undefined] as const,
  );
  return [
    ...attributes.flatMap(([name, value]) => (value ? [{ action: Action.of("set", { name, value }) }] : [])),
    { action: Action.of("legacy", Object.fromEntries(legacy)) },
    ...entries,
  ];
}

export function isDatastream(file: string): boolean {
  return String(readRange(file, 0, Buffer.alloc(MAGIC.length))) === MAGIC;
}

/** Unpacks the regular files of a datastream of one package: a heading, then cpio archives that each fill whole blocks. */
export function readDatastream(file: string, into: string): string {
  const [heading] = splitOnce(readRange(file, 0, Buffer.alloc(64 * KiB)).toString("latin1"), "\0");
  const packages = heading.split("\n").filter((line) => /^\w/.test(line));
  if (packages.length !== 1)
    throw new InputError("bad-archive", "this datastream does not hold just one package", { place: { file } });
  for (let at = roundUp(heading.length, BLOCK); ; ) {
    const member = readCpioHeader(file, at);
    if (!member) return into;
    at = member.name === "TRAILER!!!" ? roundUp(member.end, BLOCK) : member.end;
    if ((member.mode & 0o170000) !== 0o100000) continue;
    const path = join(into, imagePath(member.name));
    makeFolders(dirname(path));
    copyStored({ file, range: member.range }, path);
    utimesSync(path, member.time, member.time);
  }
}

function describeEntry(
  folder: string,
  base: string,
  type: string,
  [, written = "", ...rest]: readonly string[],
): Described {
  const [name, target] = splitOnce(written, "=");
  const path = imagePath(name.startsWith("/") ? name : posix.join(base, name));
  if (type === "s" || type === "l") return { action: Action.of(type === "s" ? "link" : "hardlink", { path, target }) };
  const isFolder = type === "d" || type === "x";
  const [mode, owner, group] = [isFolder ? "0755" : "0644", "root", "bin"].map((standard, index) =>
    /^\w/.test(rest[index] ?? "") ? rest[index] : standard,
  );
  if (isFolder) return { action: Action.of("dir", { path, mode, owner, group }) };
  const action = Action.of("file", { path, mode, owner, group, preserve: type === "f" ? undefined : "true" }, path);
  return { action, file: join(folder, name.startsWith("/") ? "root" : "reloc", imagePath(name)) };
}

interface CpioMember {
  readonly name: string;
  readonly mode: number;
  readonly time: number;
  readonly range: { readonly offset: number; readonly length: number };
  readonly end: number;
}

/** Reads the old portable form, in octal, and the new one, in hexadecimal. */
function readCpioHeader(file: string, at: number): CpioMember | undefined {
  const header = readRange(file, at, Buffer.alloc(110)).toString("latin1");
  if (/^\0*$/.test(header)) return undefined;
  const isOld = header.startsWith("070707");
  const field = (old: [number, number], start: number): number =>
    isOld ? parseInt(header.slice(...old), 8) : parseInt(header.slice(start, start + 8), 16);
  const nameSize = field([59, 65], 94);
  const length = field([65, 76], 54);
  if (
    !/^(070707[0-7]{70}|07070[12][\dA-Fa-f]{104})/.test(header) ||
    !(nameSize > 0 && nameSize < 64 * KiB && length >= 0 && length <= LIMITS.payload)
  ) {
    throw new InputError("bad-archive", `the datastream is damaged at byte ${at}`, { place: { file } });
  }
  const [nameAt, unit] = isOld ? [at + 76, 1] : [at + 110, 4];
  const offset = roundUp(nameAt + nameSize, unit);
  const name = String(readRange(file, nameAt, Buffer.alloc(nameSize - 1)));
  return {
    name,
    mode: field([18, 24], 14),
    time: field([48, 59], 46),
    range: { offset, length },
    end: roundUp(offset + length, unit),
  };
}
