import { fstatSync, readSync } from "node:fs";
import { InputError } from "../../base/errors.js";
import { withOpen } from "../../base/files.js";
import { MiB } from "../../base/size.js";

export const ELF_MAGIC = "\x7fELF";

/** The dynamic section and its names are read whole. */
const LARGEST_TABLE = 256 * MiB;
const PT_LOAD = 1;
const PT_DYNAMIC = 2;
const SHT_DYNAMIC = 6;
const SHT_NOBITS = 8;
const DT = { NULL: 0, NEEDED: 1, STRTAB: 5, STRSZ: 10, RPATH: 15, RUNPATH: 29 } as const;
/** DT_NEEDED, DT_DEPAUDIT, DT_AUDIT, DT_FILTER and DT_SUNW_FILTER each name an object that must load. */
const LOADING_TAGS: readonly number[] = [DT.NEEDED, 0x6ffffefb, 0x6ffffefc, 0x7fffffff, 0x6000000f];

/** Where the fields lie that differ between the classes. */
const LAYOUTS = {
  32: {
    header: { size: 52, segments: 28, sections: 32, flags: 36, counts: 42 },
    segment: { size: 32, offset: 4, address: 8, length: 16 },
    section: { size: 40, offset: 16, length: 20, link: 24 },
  },
  64: {
    header: { size: 64, segments: 32, sections: 40, flags: 48, counts: 54 },
    segment: { size: 56, offset: 8, address: 16, length: 32 },
    section: { size: 64, offset: 24, length: 32, link: 40 },
  },
} as const;

export interface ElfObject {
  readonly bits: 32 | 64;
  readonly isLittleEndian: boolean;
  readonly machine: number;
  readonly osAbi: number;
  readonly flags: number;
  readonly needed: readonly string[];
  readonly runPath: readonly string[];
}

interface Extent {
  readonly offset: number;
  readonly length: number;
}

export interface ElfSection extends Extent {
  readonly name: string;
  /** False for one that only reserves memory. */
  readonly isInFile: boolean;
}

export interface ElfSections extends Pick<ElfObject, "bits" | "machine"> {
  readonly sections: readonly ElfSection[];
}

interface DynamicEntry {
  readonly tag: number;
  readonly value: number;
}

/** What the dynamic linker reads of a file, for any machine. The file is never run. */
export function readElf(file: string): ElfObject {
  return withOpen(file, "r", (fd) => new ElfReader(file, fd).read());
}

/** In the order of their table, without its empty first entry. */
export function readElfSections(file: string): ElfSections {
  return withOpen(file, "r", (fd) => new ElfReader(file, fd).readSections());
}

class ElfReader {
  readonly #size: number;
  readonly #bits: 32 | 64;
  readonly #isLittleEndian: boolean;
  readonly #layout: (typeof LAYOUTS)[32 | 64];
  readonly #header: Buffer;

  constructor(
    private readonly file: string,
    private readonly fd: number,
  ) {
    this.#size = fstatSync(fd).size;
    const [, , , , elfClass, order] = this.#bytes({ offset: 0, length: 6 }, "header");
    if ((elfClass !== 1 && elfClass !== 2) || (order !== 1 && order !== 2))
      this.#fail("its class or byte order is unknown");
    this.#bits = elfClass === 1 ? 32 : 64;
    this.#isLittleEndian = order === 1;
    this.#layout = LAYOUTS[this.#bits];
    this.#header = this.#bytes({ offset: 0, length: this.#layout.header.size }, "header");
  }

  read(): ElfObject {
    const sections = this.#table("section");
    const { entries, names } = sections.length > 0 ? this.#dynamicBySections(sections) : this.#dynamicBySegments();
    const named = (tags: readonly number[]): string[] =>
      entries.filter(({ tag }) => tags.includes(tag)).map(({ value }) => this.#name(names, value));
    const runPath = named([DT.RUNPATH])[0] ?? named([DT.RPATH])[0];
    return {
      bits: this.#bits,
      isLittleEndian: this.#isLittleEndian,
      machine: this.#integer(this.#header, 18, 2),
      osAbi: this.#integer(this.#header, 7, 1),
      flags: this.#integer(this.#header, this.#layout.header.flags, 4),
      needed: named(LOADING_TAGS),
      runPath: runPath?.split(":").filter(Boolean) ?? [],
    };
  }

  readSections(): ElfSections {
    const { header, section } = this.#layout;
    const rows = this.#table("section");
    const strings = rows[this.#integer(this.#header, header.counts + 8, 2)];
    const names = strings ? this.#bytes(this.#extent(strings, section), "table of names") : Buffer.alloc(0);
    const sections = rows.slice(1).map((row) => ({
      ...this.#extent(row, section),
      name: this.#name(names, this.#integer(row, 0, 4)),
      isInFile: this.#integer(row, 4, 4) !== SHT_NOBITS,
    }));
    // Sections that overlap could make a small file take hours to hash.
    const stored = sections.filter(({ isInFile }) => isInFile);
    const total = stored.reduce((sum, { length }) => sum + length, 0);
    if (total > this.#size || stored.some(({ offset, length }) => offset + length > this.#size))
      this.#fail("its sections do not fit into it");
    return { bits: this.#bits, machine: this.#integer(this.#header, 18, 2), sections };
  }

  /** Sections come first, since a file of debugging symbols keeps segments whose content it lacks. */
  #dynamicBySections(sections: readonly Buffer[]): { entries: DynamicEntry[]; names: Buffer } {
    const { section } = this.#layout;
    const dynamic = sections.find((row) => this.#integer(row, 4, 4) === SHT_DYNAMIC);
    if (!dynamic) return { entries: [], names: Buffer.alloc(0) };
    const strings = sections[this.#integer(dynamic, section.link, 4)] ?? this.#fail("it has no table of names");
    return {
      entries: this.#entries(this.#extent(dynamic, section)),
      names: this.#bytes(this.#extent(strings, section), "table of names"),
    };
  }

  #dynamicBySegments(): { entries: DynamicEntry[]; names: Buffer } {
    const { segment } = this.#layout;
    const segments = this.#table("segment");
    const ofType = (type: number): Buffer[] => segments.filter((row) => this.#integer(row, 0, 4) === type);
    const [dynamic] = ofType(PT_DYNAMIC);
    if (!dynamic) return { entries: [], names: Buffer.alloc(0) };
    const entries = this.#entries(this.#extent(dynamic, segment));
    const address = entries.find(({ tag }) => tag === DT.STRTAB)?.value ?? -1;
    const length = entries.find(({ tag }) => tag === DT.STRSZ)?.value ?? 0;
    for (const row of ofType(PT_LOAD)) {
      const loaded = this.#extent(row, segment);
      const within = address - this.#word(row, segment.address);
      if (within >= 0 && within < loaded.length)
        return { entries, names: this.#bytes({ offset: loaded.offset + within, length }, "table of names") };
    }
    return this.#fail("it has no table of names");
  }

  #table(kind: "segment" | "section"): Buffer[] {
    const { header } = this.#layout;
    const counts = kind === "segment" ? header.counts : header.counts + 4;
    const offset = this.#word(this.#header, kind === "segment" ? header.segments : header.sections);
    const size = this.#integer(this.#header, counts, 2);
    const count = this.#integer(this.#header, counts + 2, 2);
    if (offset === 0 || count === 0) return [];
    if (size < this.#layout[kind].size) this.#fail(`its ${kind} headers are too short`);
    const bytes = this.#bytes({ offset, length: size * count }, `table of ${kind}s`);
    return Array.from({ length: count }, (_, index) => bytes.subarray(index * size));
  }

  #entries(extent: Extent): DynamicEntry[] {
    const bytes = this.#bytes(extent, "dynamic section");
    const width = this.#bits / 8;
    const entries: DynamicEntry[] = [];
    for (let at = 0; at + 2 * width <= bytes.length && this.#word(bytes, at) !== DT.NULL; at += 2 * width)
      entries.push({ tag: this.#word(bytes, at), value: this.#word(bytes, at + width) });
    return entries;
  }

  #name(names: Buffer, start: number): string {
    const end = start < names.length ? names.indexOf(0, start) : -1;
    if (end < 0) this.#fail("a name lies outside its table of names");
    const name = names.toString("utf8", start, end);
    return /[\p{Cc}\ufffd]/u.test(name) ? this.#fail("a library's name or run path is not text") : name;
  }

  #extent(row: Buffer, fields: Extent): Extent {
    return { offset: this.#word(row, fields.offset), length: this.#word(row, fields.length) };
  }

  #bytes({ offset, length }: Extent, what: string): Buffer {
    if (offset + length > this.#size) this.#fail(`it ends before its ${what} does`);
    if (length > LARGEST_TABLE) this.#fail(`its ${what} is too large`);
    const bytes = Buffer.alloc(length);
    readSync(this.fd, bytes, 0, length, offset);
    return bytes;
  }

  #word(bytes: Buffer, at: number): number {
    if (this.#bits === 32) return this.#integer(bytes, at, 4);
    return Number(this.#isLittleEndian ? bytes.readBigUInt64LE(at) : bytes.readBigUInt64BE(at));
  }

  #integer(bytes: Buffer, at: number, width: 1 | 2 | 4): number {
    return this.#isLittleEndian ? bytes.readUIntLE(at, width) : bytes.readUIntBE(at, width);
  }

  #fail(reason: string): never {
    throw new InputError("bad-elf", `${this.file} is a damaged ELF file: ${reason}`);
  }
}
