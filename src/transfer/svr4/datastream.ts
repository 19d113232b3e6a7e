import { copyFileSync, createWriteStream, openSync } from "node:fs";
import { dirname, join } from "node:path";
import { pipeline } from "node:stream/promises";
import { makeFolders } from "../../base/files.js";
import type { Operation } from "../../base/log.js";
import { Scope } from "../../base/scope.js";
import { MiB, roundUp } from "../../base/size.js";
import type { ByteReader } from "../archive/bytes.js";
import { Confinement } from "../archive/confine.js";
import { readCpio } from "../archive/cpio-reader.js";
import { damaged, fromRaw } from "../archive/entry.js";
import { openDecompressed } from "../archive/open.js";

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

async function readHeader(bytes: ByteReader): Promise<{ name: string; parts: number }[]> {
  if ((await bytes.peek(START.length)).toString("latin1") !== START)
    throw damaged("it is not a datastream of SVR4 packages");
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

/** Only the files' contents matter: their owners and modes, and the links, are in `pkgmap`. */
async function unpackPart(bytes: ByteReader, folder: string, { signal }: Operation): Promise<void> {
  const confinement = new Confinement();
  for await (const entry of readCpio(bytes)) {
    signal?.throwIfAborted();
    const { type, path, link = "", content } = confinement.admit(entry);
    if (type !== "file" && type !== "hardlink") continue;
    const file = join(folder, fromRaw(path));
    makeFolders(dirname(file));
    if (type === "hardlink") copyFileSync(join(folder, fromRaw(link)), file);
    // Opened at once: a stream that fails first would make the file later, while its folder is being removed.
    else await pipeline(content?.() ?? [], createWriteStream(file, { fd: openSync(file, "w", 0o755) }));
  }
  bytes.skipTo(roundUp(bytes.position, BLOCK));
}
