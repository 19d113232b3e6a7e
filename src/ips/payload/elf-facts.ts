import { hasCode } from "../../base/errors.js";
import { ELF_MAGIC, type ElfSection, readElfSections } from "../depend/elf.js";
import { readRange } from "../disk.js";
import { readChunks, Tally } from "./content.js";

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
  return tally.digests().join();
}
