import { lstatSync } from "node:fs";
import { dirname, join } from "node:path";
import { Confinement, damaged, type Entry, fromRaw, type PaxRecord } from "../../archive/entry.js";
import { groupsOf, usersOf } from "../../base/accounts.js";
import { GharialError, hasCode, unlessMissing } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { split } from "../../base/parse.js";
import type { RunningTool, RunOptions } from "../../base/run.js";
import type { MountedSystem } from "../../base/sandbox.js";
import { Tree } from "../../base/tree.js";
import { Placement, type PlacementOptions } from "./placement.js";
import { RECORD_BYTES, TarWriter } from "./tar-writer.js";

export interface UnpackOptions extends PlacementOptions, Operation {
  /** Is told of content as it goes out. */
  readonly onContent: (bytes: number) => void;
  readonly ownerOf?: (entry: Entry) => Pick<Entry, "uid" | "gid">;
}

const TAR_OPTIONS = [
  ...["--extract", "--file=-", `--record-size=${RECORD_BYTES}`, "--read-full-records", "--warning=no-timestamp"],
  ...["--numeric-owner", "--same-owner", "--same-permissions", "--xattrs", "--xattrs-include=*"],
  // A copy of another boot environment must not bring that one's tags.
  "--xattrs-exclude=trusted.gharial*",
];

/**
 * Makes entries in a system. We decide where each goes, and this machine's `tar` writes it, twice as fast as Node
 * can. Should that ever read a header otherwise than we wrote it, the system is all that it can write to.
 */
export async function unpack(
  entries: AsyncIterable<Entry> | Iterable<Entry>,
  system: MountedSystem,
  options: UnpackOptions,
): Promise<void> {
  const { log, signal, onContent, ownerOf } = options;
  const tar = startTar(system, system.root, [], { log, signal, stdin: "pipe" });
  const ended = tar.result.catch(() => undefined);
  const { stdin } = tar.process;
  if (!stdin) throw new Error("tar was started with a pipe");

  const confinement = new Confinement();
  const placement = new Placement(system.root, options);
  const writer = new TarWriter(stdin);
  try {
    for await (const entry of entries) {
      signal?.throwIfAborted();
      const prepared = withNumericAcls(confinement.admit({ ...entry, ...ownerOf?.(entry) }), system);
      for (const placed of placement.place(prepared)) await writer.add(placed, onContent);
    }
    await writer.finish();
  } catch (error) {
    // If it stopped reading, it has more to say than the broken pipe.
    if (hasCode(error, "EPIPE", "ECONNRESET", "ERR_STREAM_DESTROYED")) await tar.result;
    tar.kill();
    stdin.destroy();
    await ended;
    signal?.throwIfAborted();
    throw error;
  }
  // An attribute that the file system refuses is only a warning to tar.
  const { stderr } = await tar.result;
  if (stderr !== "") log?.warning(stderr);
}

/** Unpacks its standard input in a folder of the system. */
export function startTar(
  system: MountedSystem,
  folder: string,
  args: readonly string[],
  options: RunOptions,
): RunningTool {
  const { namespace } = system;
  const root = namespace.innerPath(system.root);
  const wrapper = ["bwrap", "--die-with-parent", "--ro-bind", "/", "/", "--bind", root, root, "--"];
  const directory = `--directory=${namespace.innerPath(folder)}`;
  return namespace.start("tar", [...TAR_OPTIONS, ...args, directory], { ...options, wrapper });
}

/** Removes files and whole folders of the system, but nothing across a mount point. What is not there is no error. */
export async function removePaths(
  system: MountedSystem,
  destination: string,
  paths: readonly string[],
  { log, signal }: Operation,
): Promise<void> {
  for (const path of paths.map((name) => join(destination, name))) {
    const location = system.locate(path);
    const stats = unlessMissing(() => lstatSync(location));
    if (!stats) continue;
    if (stats.isDirectory() && stats.dev !== lstatSync(dirname(location)).dev) {
      throw new GharialError("mount-point", `${path} is a dataset of its own, and is not removed`);
    }
    await system.namespace.run("rm", ["-rf", "--one-file-system", "--", location], { log, signal });
  }
}

const ACL_VERSION = 2;
const NO_ID = 0xffff_ffff;
/** The kernel's tags, for an entry without a name and with one. */
const ACL_TAGS: Partial<Record<string, readonly number[]>> = {
  user: [0x01, 0x02],
  group: [0x04, 0x08],
  mask: [0x10],
  other: [0x20],
};

/**
 * Turns ACLs that are written as text into the extended attributes that hold them. Left to `tar`, their names
 * would mean this machine's users and not the target's.
 */
function withNumericAcls(entry: Entry, system: Tree): Entry {
  const { records = [] } = entry;
  if (!records.some(([key]) => key.startsWith("SCHILY.acl."))) return entry;
  const converted = records.flatMap(([key, value]): PaxRecord[] => {
    if (!key.startsWith("SCHILY.acl.")) return [[key, value]];
    const attribute = key.replace("SCHILY.acl.", "SCHILY.xattr.system.posix_acl_");
    const isNeeded = /\.(access|default)$/.test(key) && value !== "" && !records.some(([other]) => other === attribute);
    return isNeeded ? [[attribute, encodeAcl(value, entry, system).toString("latin1")]] : [];
  });
  return { ...entry, records: converted };
}

function encodeAcl(text: string, { path }: Entry, system: Tree): Buffer {
  const lines = text
    .replace(/#.*/g, "")
    .split(/[,\n]/)
    .map((line) => line.trim());
  const rules = lines.filter(Boolean).map((line) => {
    const [kind, name = "", rights = "", storedId] = split(line, ":");
    const tag = ACL_TAGS[kind]?.[name === "" ? 0 : 1];
    const id = name === "" ? NO_ID : idOf(kind, name, storedId, system);
    if (tag === undefined || id === undefined)
      throw damaged(`the ACL of ${fromRaw(path)} has "${fromRaw(line)}", which means nothing in the target`);
    const bits = Number(rights.includes("r")) * 4 + Number(rights.includes("w")) * 2 + Number(rights.includes("x"));
    return { tag, id, bits };
  });
  const bytes = Buffer.alloc(4 + 8 * rules.length);
  let at = bytes.writeUInt32LE(ACL_VERSION);
  for (const { tag, id, bits } of rules.sort((a, b) => a.tag - b.tag || a.id - b.id)) {
    at = bytes.writeUInt32LE(id, bytes.writeUInt16LE(bits, bytes.writeUInt16LE(tag, at)));
  }
  return bytes;
}

/** Owners go by number, so a number in the archive comes first. A name that the target lacks may be this machine's. */
function idOf(kind: string, name: string, storedId: string | undefined, system: Tree): number | undefined {
  const number = [storedId, name].find((text) => text?.match(/^\d{1,10}$/) && Number(text) < NO_ID);
  if (number !== undefined) return Number(number);
  return [system, new Tree("/")].flatMap(kind === "user" ? usersOf : groupsOf).find((account) => account.name === name)
    ?.id;
}
