import { createReadStream, createWriteStream, existsSync, renameSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import { GharialError, hasCode } from "../../base/errors.js";
import { makeFolders, removeFile, withOpen } from "../../base/files.js";
import { formatSize, MiB } from "../../base/size.js";
import { ELF_MAGIC, type ElfSection, readElfSections } from "../depend/elf.js";
import { draftName, readRange } from "../disk.js";
import type { Action } from "../formats/action.js";
import { contentHashValue, hashOf, STRONG_HASH } from "../formats/payloads.js";
import { LIMITS } from "../limits.js";
import { readChunks, readWhole, reusedBuffer, type StoredAt, Tally } from "./content.js";
import { GZIP_HEADER, GZIP_LEVEL, gzip } from "./gzip.js";
import { unpack } from "./unpack.js";

export interface Measure {
  readonly size: number;
  readonly sha1: string;
  readonly strong: string;
}

/** All that an action says of its payload. */
export interface PayloadFacts {
  readonly plain: Measure;
  readonly stored: Measure;
  readonly elf?: ElfFacts | undefined;
}

export interface StoreJob {
  readonly file: string;
  /** A folder of payloads, laid out as `HH/HASH`. */
  readonly store: string;
}

const packingRoom = reusedBuffer();

/** The sections that the reference leaves out of `elfhash`. */
const UNHASHED = new Set(
  ".SUNW_signature .SUNW_dof .comment .compcom .debug .line .note .plt .rela.bss .rela.plt".split(" "),
);
/** By `e_machine`. The names are those of `variant.arch`. */
const ARCHITECTURES: Readonly<Record<number, string>> = {
  0: "none",
  2: "sparc",
  3: "i386",
  18: "sparc",
  20: "ppc",
  21: "ppc",
  43: "sparc",
  62: "i386",
  183: "aarch64",
};

/** The attributes that describe an ELF file. */
export interface ElfFacts {
  readonly elfarch: string;
  readonly elfbits: string;
  /** A file without sections has none: every such file would have the same. */
  readonly elfhash: string | undefined;
}

export function pathInStore(store: string, name: string): string {
  return join(store, name.slice(0, 2), name);
}

/** Compresses a file into a store. A sound copy that is there already stays, since manifests hold its hash. */
export async function storeFile({ file, store }: StoreJob): Promise<PayloadFacts> {
  const whole = readWhole({ file });
  if (!whole && statSync(file).size > LIMITS.payload)
    throw new GharialError("too-large", `${file} is over ${formatSize(LIMITS.payload)}`);
  const plain = whole ? measureBytes(whole) : measure({ file });
  const elf = elfFactsOf(file, whole);
  const path = pathInStore(store, plain.sha1);
  if (whole && !existsSync(path)) {
    const packed = gzip(whole, packingRoom);
    const stored = measureBytes(packed);
    // It writes before its first pause, and so before the room is used again.
    await putInStore(path, (draft) => writeFileSync(draft, packed));
    return { plain, stored, elf };
  }
  const isSound = (at: string): Promise<boolean> => holds(at, plain.sha1, plain.size);
  if (!(await isSound(path))) {
    await putInStore(path, async (draft) => {
      const again = readWhole({ file });
      if (again) writeFileSync(draft, gzip(again));
      else await gzipStream(file, draft);
      if (!(await isSound(draft))) throw new GharialError("changed-file", `${file} changed while it was being read`);
    });
  }
  return { plain, stored: measure({ file: path }), elf };
}

/** Has `write` make a draft, which becomes `path` if it succeeds. */
export async function putInStore(path: string, write: (draft: string) => Promise<void> | void): Promise<void> {
  const draft = draftName(path);
  makeFolders(dirname(path));
  try {
    await write(draft);
    renameSync(draft, path);
  } catch (error) {
    removeFile(draft);
    throw error;
  }
}

/** Copies a payload byte for byte, out of an archive if need be. */
export function copyStored(stored: StoredAt, to: string): void {
  writeFileSync(to, "");
  withOpen(to, "r+", (fd) => readChunks(stored, (chunk) => writeFileSync(fd, chunk)));
}

export function measure(stored: StoredAt): Measure {
  const weak = new Tally("sha1");
  const strong = new Tally(STRONG_HASH);
  readChunks(stored, (chunk) => {
    weak.add(chunk);
    strong.add(chunk);
  });
  return { size: weak.size, sha1: weak.digest(), strong: strong.digest() };
}

function measureBytes(bytes: Buffer): Measure {
  return { size: bytes.length, sha1: hashOf("sha1", bytes), strong: hashOf(STRONG_HASH, bytes) };
}

export function digestFile({ file, algorithm }: { readonly file: string; readonly algorithm: string }): string {
  const tally = new Tally(algorithm);
  readChunks({ file }, tally.add);
  return tally.digest();
}

/** The action as it is published. Hashes that it had before are dropped: they may be of other content. */
export function withPayload(action: Action, { plain, stored, elf }: PayloadFacts): Action {
  const hashes = {
    elfhash: undefined,
    ...(action.type === "file" && elf),
    "pkg.content-hash": contentHashValue("file", plain.strong),
  };
  return withStoredForm(action.with({ ...hashes, "pkg.size": String(plain.size) }, plain.sha1), stored);
}

/** The action with what it says of the compressed file put right. */
export function withStoredForm(action: Action, stored: Measure): Action {
  const others = action.all("pkg.content-hash").filter((value) => !value.startsWith("gzip:"));
  return action.with({
    chash: stored.sha1,
    "pkg.content-hash": [...others, contentHashValue("gzip", stored.strong)],
    "pkg.csize": String(stored.size),
  });
}

/** Whether a file is there, and is a sound payload of this name. */
export async function holds(file: string, name: string, size?: number): Promise<boolean> {
  if (!existsSync(file)) return false;
  try {
    await unpack({ stored: { file }, size, digest: { algorithm: "sha1", hex: name } });
    return true;
  } catch (error) {
    if (hasCode(error, "bad-payload")) return false;
    throw error;
  }
}

async function gzipStream(from: string, to: string): Promise<void> {
  const compressor = createGzip({ level: GZIP_LEVEL, chunkSize: MiB });
  await pipeline(createReadStream(from, { highWaterMark: MiB }), compressor, createWriteStream(to));
  withOpen(to, "r+", (fd) => writeFileSync(fd, GZIP_HEADER));
}

/** Nothing, also for a file that only begins like an ELF file. `whole` is its content, if that has been read. */
export function elfFactsOf(file: string, whole: Buffer | undefined): ElfFacts | undefined {
  const start = whole ?? readRange(file, 0, Buffer.alloc(ELF_MAGIC.length));
  if (start.toString("latin1", 0, ELF_MAGIC.length) !== ELF_MAGIC) return undefined;
  try {
    const { bits, machine, sections } = readElfSections(file);
    const hashed = sections.filter(({ name }) => !UNHASHED.has(name));
    const elfhash = hashed.length > 0 ? hashSections(hashed, file, whole) : undefined;
    return { elfarch: ARCHITECTURES[machine] ?? "other", elfbits: String(bits), elfhash };
  } catch (error) {
    if (hasCode(error, "bad-elf")) return undefined;
    throw error;
  }
}

/** A section that takes no room in the file, such as `.bss`, counts by its size. */
function hashSections(sections: readonly ElfSection[], file: string, whole: Buffer | undefined): string {
  const tally = new Tally("sha1");
  for (const { offset, length, isInFile } of sections) {
    if (!isInFile) tally.add(Buffer.from(length.toString(16).padStart(16, "0"), "hex"));
    else if (whole) tally.add(whole.subarray(offset, offset + length));
    else readChunks({ file, range: { offset, length } }, tally.add);
  }
  return tally.digest();
}
