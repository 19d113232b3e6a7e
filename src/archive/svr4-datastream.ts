import { copyFileSync, createWriteStream, openSync, utimesSync } from "node:fs";
import { dirname, join } from "node:path";
import { pipeline } from "node:stream/promises";
import { makeFolders } from "../base/files.js";
import type { Operation } from "../base/log.js";
import { Scope } from "../base/scope.js";
import { MiB, roundUp } from "../base/size.js";
import type { ByteReader } from "./bytes.js";
import { readCpio } from "./cpio-reader.js";
import { Confinement, damaged, fromRaw, linkOf } from "./entry.js";
import { openDecompressed } from "./open.js";

const START = "# PaCkAgE DaTaStReAm";
const END = "# end of header";
const BLOCK = 512;

/**
 * Turns a datastream into a folder of packages. It has a header that lists them, one cpio archive with all their
 * descriptions, and then an archive for each part of each package.
 */
export async function unpackDatastream(file: string, folder: string, operation: Operation): Promise<void> {
  await using scope = new Scope();
  const bytes = await openDecompressed(file, scope, operation);
  const packages = await readHeader(bytes);
  await unpackPart(bytes, folder, operation);
  for (const { name, parts } of packages) {
    for (let part = 0; part < parts; part++) await unpackPart(bytes, join(folder, name), operation);
  }
  await bytes.drain();
}

/** Unpacks a datastream that must hold just one package, with all of its archives in the one folder. */
export async function unpackOnlyPackage(file: string, folder: string, operation: Operation): Promise<void> {
  await using scope = new Scope();
  const bytes = await openDecompressed(file, scope, operation);
  if ((await readHeader(bytes)).length !== 1) throw damaged("this datastream does not hold just one package");
  while ((await bytes.peek(BLOCK)).some((byte) => byte !== 0)) await unpackPart(bytes, folder, operation);
}

export function isDatastream(start: Buffer): boolean {
  return start.toString("latin1", 0, START.length) === START;
}

async function readHeader(bytes: ByteReader): Promise<{ name: string; parts: number }[]> {
  if (!isDatastream(await bytes.peek(START.length))) throw damaged("it is not a datastream of SVR4 packages");
  let text = "";
  while (!text.includes(`${END}\n`)) {
    if (text.length > MiB / 8) throw damaged("its header has no end");
    text += (await bytes.read(BLOCK)).toString("latin1");
  }
  const lines = text.slice(0, text.indexOf(END)).split("\n");
  return lines
    .filter((line) => line !== "" && !line.startsWith("#"))
    .map((line) => {
      const [, name, parts] = /^([A-Za-z][\w.+-]*) (\d+) /.exec(line) ?? [];
      if (name === undefined) throw damaged("its header is damaged");
      return { name, parts: Number(parts) };
    });
}

/** Only the files' contents and times matter: their owners and modes, and the links, are in `pkgmap`. */
async function unpackPart(bytes: ByteReader, folder: string, { signal }: Operation): Promise<void> {
  const confinement = new Confinement();
  for await (const entry of readCpio(bytes)) {
    signal?.throwIfAborted();
    const admitted = confinement.admit(entry);
    const { type, path, mtime, content } = admitted;
    if (type !== "file" && type !== "hardlink") continue;
    const file = join(folder, fromRaw(path));
    makeFolders(dirname(file));
    if (type === "hardlink") copyFileSync(join(folder, fromRaw(linkOf(admitted))), file);
    // Opened at once: a stream that fails first would make the file later, while its folder is being removed.
    else await pipeline(content?.() ?? [], createWriteStream(file, { fd: openSync(file, "w", 0o755) }));
    utimesSync(file, mtime, mtime);
  }
  bytes.skipTo(roundUp(bytes.position, BLOCK));
}
