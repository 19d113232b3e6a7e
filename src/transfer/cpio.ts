import { lstatSync, statSync } from "node:fs";
import { basename, dirname, join, normalize } from "node:path";
import { ByteReader } from "../archive/bytes.js";
import type { Entry } from "../archive/entry.js";
import { outputOf } from "../archive/open.js";
import { readTar } from "../archive/tar.js";
import { throwProblems, unlessMissing } from "../base/errors.js";
import type { Operation } from "../base/log.js";
import { run, start } from "../base/run.js";
import { Scope } from "../base/scope.js";
import type { CpioSoftware } from "../manifest/schema/software.js";
import { BYTES_PER_SECOND, isFirstSoftware } from "./archive/plan.js";
import { RECORD_BYTES } from "./archive/tar-writer.js";
import { removePaths, type UnpackOptions, unpack } from "./archive/unpack.js";
import { copyDirectly } from "./direct.js";
import { byteMeter, type PlanContext, type Transfer } from "./transfer.js";

/** A part of a folder. Its paths and patterns start with "./". */
interface Selection {
  readonly folder: string;
  readonly include: readonly string[];
  readonly skip: readonly string[];
}

/** ACLs and capabilities are extended attributes too, and as such they keep their numeric ids. */
const TAR_OPTIONS = [
  ...["--create", "--file=-", `--record-size=${RECORD_BYTES}`],
  ...["--format=pax", "--pax-option=delete=atime,delete=ctime"],
  ...["--numeric-owner", "--sparse", "--xattrs", "--xattrs-include=*", "--anchored", "--no-unquote"],
];

/** Copies a folder, or parts of it, over the system. */
export async function planOverlay(software: CpioSoftware, context: PlanContext): Promise<Transfer> {
  const { source, destination, owners, include, skip, remove } = software;
  const selection = source === undefined || include?.length === 0 ? undefined : select(software, source, context);
  const installedSize = selection ? await sizeOf(selection, context) : 0;
  return {
    description: selection ? `files from ${selection.folder}` : `the removal of files from ${destination}`,
    packages: [],
    downloadSize: 0,
    installedSize,
    estimate: installedSize / BYTES_PER_SECOND,
    inputs: { data: { destination, owners, include, skip, remove }, paths: selection ? [selection.folder] : [] },
    async install(system, transfer): Promise<void> {
      if (selection) {
        const { log, signal } = transfer;
        const { folder } = selection;
        const activity = `Copying ${basename(folder)}`;
        const totalBytes = installedSize;
        const options = { ...transfer, destination, changesFolders: isFirstSoftware(context), activity, totalBytes };
        const ownerOf = ownership(owners, folder);
        const isWhole = selection.include.includes(".") && skip.length === 0 && !ownerOf;
        if (!(isWhole && (await copyDirectly(folder, system, options)))) {
          const onContent = byteMeter(activity, totalBytes, transfer);
          await unpack(readFolder(selection, { log, signal }), system, { ...options, ownerOf, onContent });
        }
      }
      await removePaths(system, destination, remove, transfer);
    },
  };
}

function select({ include = ["."], skip }: CpioSoftware, source: string, { document, path }: PlanContext): Selection {
  const folder = document.hostPath(source);
  const plain = (name: string): string => `.${normalize(`/${name}`).replace(/\/$/, "")}`;
  throwProblems(
    include.flatMap((name, index) =>
      unlessMissing(() => lstatSync(join(folder, name)))
        ? []
        : document.problem([...path, "include", index], `there is no ${join(folder, name)}`),
    ),
  );
  const wanted = new Set(include.map(plain));
  const outermost = [...wanted].filter((name) => !parentsOf(name).some((parent) => wanted.has(parent)));
  return { folder, include: outermost, skip: skip.map(plain) };
}

async function sizeOf({ folder, include, skip }: Selection, { log, signal }: Operation): Promise<number> {
  const args = [
    "--summarize",
    "--total",
    "--block-size=1",
    "--files0-from=-",
    ...skip.map((pattern) => `--exclude=${pattern}`),
  ];
  const { stdout } = await run("du", args, { log, signal, cwd: folder, input: include.join("\0") });
  return Number(/(\d+)\ttotal\n$/.exec(stdout)?.[1] ?? 0);
}

async function* readFolder({ folder, include, skip }: Selection, operation: Operation): AsyncGenerator<Entry> {
  // The folders on the way to a listed path bring their owner and mode, but not their content.
  const parents = [...new Set(include.flatMap(parentsOf))].filter((name) =>
    lstatSync(`${folder}/${name}`).isDirectory(),
  );
  const names = ["--no-recursion", ...parents, "--recursion", "--null", "--files-from=-"];
  const args = [...TAR_OPTIONS, ...skip.map((pattern) => `--exclude=${pattern}`), ...names];
  await using scope = new Scope();
  const tar = start("tar", args, { ...operation, cwd: folder, input: include.join("\0"), stdout: "pipe" });
  const bytes = ByteReader.ofStream(outputOf(tar, scope));
  yield* readTar(bytes);
  await bytes.drain();
}

/** Outermost first. */
function parentsOf(name: string): string[] {
  return name === "." ? [] : [...parentsOf(dirname(name)), dirname(name)];
}

/** Whoever checked an overlay out owns it here, and is nobody in the system. */
function ownership(owners: CpioSoftware["owners"], folder: string): UnpackOptions["ownerOf"] {
  if (owners === "root") return () => ({ uid: 0, gid: 0 });
  const author = statSync(folder);
  if (owners === "keep" || author.uid === 0) return undefined;
  return ({ uid, gid }) => ({ uid: uid === author.uid ? 0 : uid, gid: gid === author.gid ? 0 : gid });
}
