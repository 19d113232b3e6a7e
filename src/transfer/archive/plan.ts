import { basename } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { Confinement, damaged } from "../../archive/entry.js";
import { decompressorOf, readArchive } from "../../archive/open.js";
import type { Operation } from "../../base/log.js";
import { KiB, MiB, roundUp } from "../../base/size.js";
import type { ArchiveSoftware } from "../../manifest/schema/software.js";
import { Outline, unpackDirectly } from "../direct.js";
import { byteMeter, type PlanContext, type Transfer } from "../transfer.js";
import { checking, findSource } from "./source.js";
import { removePaths, unpack } from "./unpack.js";

interface ArchiveSummary {
  readonly contentSize: number;
  readonly installedSize: number;
  /** Of a tar archive. */
  readonly outline: Outline | undefined;
}

export const BYTES_PER_SECOND = 200 * MiB;
/** A guess at what a download unpacks to, until it is here. */
export const USUAL_EXPANSION = 3;
const FILE_SYSTEM_BLOCK = 4 * KiB;

/** An archive is read through before any disk is touched: at once if it is here, and else after its download. */
export async function planArchive(software: ArchiveSoftware, context: PlanContext): Promise<Transfer> {
  const { destination, owners, remove } = software;
  const source = await findSource(software.source, software.sha256, context);
  const check = (operation: Operation): Promise<ArchiveSummary> =>
    checking(source, context, () => summarizeArchive(source.path, operation));
  let summary = source.download ? undefined : await check(context);
  const installedSize = summary?.installedSize ?? USUAL_EXPANSION * source.downloadSize;
  return {
    description: `files from ${source.description}`,
    packages: [],
    downloadSize: source.downloadSize,
    installedSize,
    estimate: installedSize / BYTES_PER_SECOND,
    inputs: { data: { source: source.inputs.data, destination, owners, remove }, paths: source.inputs.paths },
    async download(transfer): Promise<void> {
      await source.download?.(transfer);
      summary ??= await check(transfer);
    },
    async install(system, transfer): Promise<void> {
      const { log, signal } = transfer;
      const { path: file, description } = source;
      const activity = `Unpacking ${basename(description)}`;
      const totalBytes = summary?.contentSize ?? installedSize;
      const options = { ...transfer, destination, changesFolders: isFirstSoftware(context), activity, totalBytes };
      const decompressor = decompressorOf(file);
      // zlib is so much faster than the gzip tool that it pays to pass those archives through this process.
      const outline = owners === "keep" && decompressor !== "gzip" ? summary?.outline : undefined;
      if (!(outline && (await unpackDirectly({ file, outline, decompressor }, system, options)))) {
        await unpack(readArchive(file, { log, signal }), system, {
          ...options,
          ownerOf: owners === "root" ? () => ({ uid: 0, gid: 0 }) : undefined,
          onContent: byteMeter(activity, totalBytes, transfer),
        });
      }
      await removePaths(system, destination, remove, transfer);
    },
  };
}

/** The first entry is the system itself, and the folders that are there before it are only mount points. */
export function isFirstSoftware({ path }: PlanContext): boolean {
  return path.at(-1) === 0;
}

async function summarizeArchive(file: string, { log, signal }: Operation): Promise<ArchiveSummary> {
  const confinement = new Confinement();
  let count = 0;
  let contentSize = 0;
  let installedSize = 0;
  let outline: Outline | undefined;
  for await (const entry of readArchive(file, { log, signal }, () => (outline = new Outline()))) {
    const admitted = confinement.admit(entry);
    const { path, size } = admitted;
    outline?.add(admitted);
    if (count === 0 && /^[^/]+\.ovf$/.test(path))
      throw damaged("it is a Solaris unified archive or a virtual appliance, not a tree of files");
    contentSize += size;
    installedSize += roundUp(size, FILE_SYSTEM_BLOCK);
    // Reading a plain file never waits, and Ctrl-C would go unnoticed.
    if (++count % 1000 === 0) await nextTurn();
    signal?.throwIfAborted();
  }
  return { contentSize, installedSize, outline };
}
