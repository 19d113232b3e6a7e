import { isUtf8 } from "node:buffer";
import {
  createReadStream,
  createWriteStream,
  existsSync,
  lstatSync,
  openSync,
  readlinkSync,
  statSync,
  utimesSync,
} from "node:fs";
import { join, posix } from "node:path";
import { pipeline } from "node:stream/promises";
import { createGunzip } from "node:zlib";
import tar from "tar-stream";
import { isDatastream, unpackOnlyPackage } from "../../archive/svr4-datastream.js";
import { groupsOf, namesById, usersOf } from "../../base/accounts.js";
import { hasCode, InputError, unlessMissing } from "../../base/errors.js";
import { isJsonObject } from "../../base/json.js";
import type { Operation } from "../../base/log.js";
import { KiB } from "../../base/size.js";
import { Tree } from "../../base/tree.js";
import { listFolder, readRange, statIfPresent } from "../disk.js";
import { Action, type Attributes, formatMode } from "../formats/action.js";
import { imagePath } from "../formats/validate.js";
import { formatXattrs, isPortableXattr, XATTR } from "../formats/xattrs.js";
import { readXattrs } from "../payload/attributes.js";
import { type Described, withTimestamp } from "./send.js";
import { readSvr4Package } from "./svr4.js";

const DEFAULT_OWNERS = { owner: "root", group: "bin" };

export interface GenerateOptions extends Operation {
  /** Takes owners and groups from the files of a folder, in place of `root` and `bin`. */
  readonly keepOwners?: boolean;
  readonly timestamps?: readonly string[];
  /** Of the paths that share a file, these are the file, and the others hard links to it. */
  readonly targets?: readonly string[];
  /** An empty folder, into which archives are unpacked. */
  readonly scratch: string;
}

/** Describes a folder, a tar file or an SVR4 package as actions. */
export async function describeSource(source: string, options: GenerateOptions): Promise<Described[]> {
  const stats = statSync(source, { throwIfNoEntry: false });
  if (!stats) throw new InputError("no-such-file", "there is no such file or folder", { place: { file: source } });
  const isSvr4 = ["pkginfo", "pkgmap"].every((name) => existsSync(join(source, name)));
  let described: Described[];
  if (stats.isDirectory()) described = isSvr4 ? readSvr4Package(source, options) : describeFolder(source, options);
  else if (isDatastream(readRange(source, 0, Buffer.alloc(KiB)))) described = await describeDatastream(source, options);
  else described = await describeTar(source, options);
  const isFolder = stats.isDirectory() && !isSvr4;
  return described.map(({ action, file }) => {
    const place = { file: isFolder ? join(source, action.key) : source };
    if (file === undefined) return { action, place };
    const content = unlessMissing(() => statSync(file));
    if (!content) throw new InputError("no-such-file", `the content of ${action.key} is missing`, { place });
    return { action: withTimestamp(action, content.mtime, options.timestamps), file, place };
  });
}

async function describeDatastream(file: string, options: GenerateOptions): Promise<Described[]> {
  await unpackOnlyPackage(file, options.scratch, options).catch((error: unknown) => {
    throw error instanceof InputError ? new InputError(error.code, error.message, { place: { file } }) : error;
  });
  return readSvr4Package(options.scratch, options);
}

function describeFolder(root: string, { keepOwners, targets = [], log }: GenerateOptions): Described[] {
  const host = new Tree("/");
  const users = namesById(usersOf(host));
  const groups = namesById(groupsOf(host));
  const inodeOf = (path: string): string => {
    const { dev, ino } = lstatSync(join(root, path), { bigint: true });
    return `${dev} ${ino}`;
  };
  const firstPaths = new Map(targets.map((path) => [inodeOf(path), imagePath(path)]));
  const describe = (path: string): Described[] => {
    const file = join(root, path);
    const stats = statIfPresent(file);
    if (!stats)
      throw new InputError("bad-name", "this name is not UTF-8, or the file has just gone", { place: { file } });
    const owners = {
      owner: users.get(stats.uid) ?? String(stats.uid),
      group: groups.get(stats.gid) ?? String(stats.gid),
    };
    const xattrs = { [XATTR]: formatXattrs(readXattrs(file)) };
    const attributes = { path, mode: formatMode(stats.mode), ...(keepOwners ? owners : DEFAULT_OWNERS), ...xattrs };
    if (stats.isDirectory()) return [{ action: Action.of("dir", attributes) }, ...inside(path)];
    if (stats.isSymbolicLink()) return [{ action: Action.of("link", { path, target: targetOf(file) }) }];
    if (!stats.isFile()) {
      log?.warning(`${file} is left out: a package cannot hold a device, a pipe or a socket`);
      return [];
    }
    const first = stats.nlink > 1 ? (firstPaths.get(inodeOf(path)) ?? path) : path;
    if (first !== path) return [{ action: hardlink(path, first) }];
    if (stats.nlink > 1) firstPaths.set(inodeOf(path), path);
    return [{ action: Action.of("file", attributes, path), file }];
  };
  const inside = (folder: string): Described[] =>
    listFolder(join(root, folder)).flatMap((name) => describe(posix.join(folder, name)));
  return inside("");
}

function targetOf(link: string): string {
  const target = readlinkSync(link, "buffer");
  if (isUtf8(target)) return target.toString();
  throw new InputError("bad-name", "the target of this link is not UTF-8", { place: { file: link } });
}

/** Contents are unpacked under numbers, so no name in the archive decides where anything is written. */
async function describeTar(source: string, { scratch, log }: GenerateOptions): Promise<Described[]> {
  const members = tar.extract();
  const described: Described[] = [];
  const readMembers = async (): Promise<void> => {
    for await (const member of members) {
      const { name, type, mode, uname, gname, linkname, mtime } = member.header;
      const file = join(scratch, String(described.length));
      // Opened at once: a stream that fails first would make the file later, while its folder is being removed.
      if (type === "file") await pipeline(member, createWriteStream(file, { fd: openSync(file, "w") }));
      else member.resume();
      if (/^\.?\/?$/.test(name)) continue;
      // The tar library has put U+FFFD in place of each byte that it could not decode.
      if ([name, linkname].join().includes("\ufffd"))
        throw new InputError("bad-name", `the name or the target of ${name} is not UTF-8`, { place: { file: source } });
      const path = imagePath(name);
      const owners = { owner: uname || "root", group: gname || "root" };
      const attributes: Attributes = {
        path,
        mode: formatMode(mode),
        ...owners,
        [XATTR]: xattrsOfMember(member.header, log),
      };
      if (type === "file") utimesSync(file, mtime, mtime);
      if (type === "file") described.push({ action: Action.of("file", attributes, path), file });
      else if (type === "directory") described.push({ action: Action.of("dir", attributes) });
      else if (type === "symlink") described.push({ action: Action.of("link", { path, target: linkname }) });
      else if (type === "link") described.push({ action: hardlink(path, imagePath(linkname)) });
      else log?.warning(`${name} is left out: a package cannot hold a ${type}`);
    }
  };
  const isGzip = readRange(source, 0, Buffer.alloc(2)).toString("hex") === "1f8b";
  try {
    await Promise.all([
      pipeline([createReadStream(source), ...(isGzip ? [createGunzip()] : []), members]),
      readMembers(),
    ]);
  } catch (cause) {
    if (hasCode(cause, "bad-name")) throw cause;
    throw new InputError("bad-archive", "cannot read this as a tar file", { place: { file: source }, cause });
  }
  return described;
}

/** The tar library reads every pax record as UTF-8, which not every value is. */
function xattrsOfMember({ name, pax }: { name: string; pax?: unknown }, log: Operation["log"]): string[] {
  const entries = Object.entries(isJsonObject(pax) ? pax : {}).flatMap(([key, value]) => {
    const attribute = /^SCHILY\.xattr\.(.*)/.exec(key)?.[1];
    if (attribute === undefined || !isPortableXattr(attribute)) return [];
    if (!String(value).includes("\ufffd")) return [[attribute, Buffer.from(String(value)).toString("hex")] as const];
    log?.warning(`${attribute} of ${name} is left out: to keep it, unpack the archive and name the folder`);
    return [];
  });
  return formatXattrs(Object.fromEntries(entries));
}

function hardlink(path: string, target: string): Action {
  return Action.of("hardlink", { path, target: posix.relative(`/${posix.dirname(path)}`, `/${target}`) });
}
