import { lstatSync } from "node:fs";
import { dirname, join } from "node:path";
import { GharialError, hasCode, unlessMissing } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import type { RunningTool, RunOptions } from "../../base/run.js";
import type { MountedSystem } from "../../base/sandbox.js";
import { withNumericAcls } from "./acl.js";
import { Confinement } from "../../archive/confine.js";
import type { Entry } from "../../archive/entry.js";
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

  const [confinement, placement, writer] = [
    new Confinement(),
    new Placement(system.root, options),
    new TarWriter(stdin),
  ];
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
