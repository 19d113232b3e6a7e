import { KiB, roundUp } from "../base/size.js";
import type { Extent } from "../block/device.js";
import { type Phrase, phrase } from "../dialogue/phrase.js";
import type { Path } from "../manifest/source.js";
import type { Gap, Table, TableEntry } from "./discovery/model.js";
import { endOf, findGaps, overlap } from "./discovery/table.js";
import type { Membership } from "./pools.js";
import type { Role } from "./roles.js";
import { ALIGNMENT, roundDown } from "./sizing.js";

/** A partition that is wanted. */
export interface Request {
  readonly role: Role;
  /** Of the manifest's entry that asks for it. */
  readonly path: Path;
  readonly type: string;
  readonly name: string;
  readonly number?: number;
  readonly start?: number;
  /** `rest` is the largest gap that the others leave. */
  readonly size: number | "rest";
  readonly member?: Membership;
}

export interface NewPartition extends Omit<Request, "start" | "size" | "number">, Extent {
  readonly number: number;
  readonly kind: TableEntry["kind"];
}

export interface Fault {
  readonly path: Path;
  readonly message: Phrase;
}

export interface Allocation {
  readonly created: readonly NewPartition[];
  readonly faults: readonly Fault[];
}

/** What a start that the user chose must be a multiple of. */
const LEAST_ALIGNMENT = 4 * KiB;
const PRIMARY_SLOTS = { gpt: 128, mbr: 4 } as const;

/** Places partitions around those that are kept, and finds every fault rather than the first. */
export function allocate(table: Table, kept: readonly TableEntry[], requests: readonly Request[]): Allocation {
  const allocator = new Allocator(table, kept, requests);
  const rank = ({ start, size }: Request): number => (start === undefined ? 1 + Number(size === "rest") : 0);
  for (const request of requests.toSorted((a, b) => rank(a) - rank(b))) allocator.place(request);
  return { created: allocator.created, faults: allocator.faults };
}

/** For messages: "partition 2", "the boot pool". */
export function titleOf({ role, number }: Pick<Request, "role" | "number">): Phrase {
  return number === undefined ? phrase(`role.${role}`) : phrase("partition", { number });
}

class Allocator {
  readonly created: NewPartition[] = [];
  readonly faults: Fault[] = [];

  constructor(
    private readonly table: Table,
    private readonly kept: readonly TableEntry[],
    private readonly requests: readonly Request[],
  ) {}

  place(request: Request): void {
    const found = request.start === undefined ? this.#findRoom(request) : this.#checkRoom(request, request.start);
    if (!found) return;
    const { offset, size, logical } = found;
    const number = this.#numberFor(request, logical);
    if (number === undefined) {
      this.#fault(request, "tableFull");
      return;
    }
    const outer = request.role === "extended" ? "extended" : "primary";
    const { start: _start, ...rest } = request;
    this.created.push({ ...rest, number, offset, size, kind: logical ? "logical" : outer });
  }

  #findRoom(request: Request): Gap | undefined {
    const gaps = this.#gapsFor(request);
    const largest = largestOf(gaps);
    const { size } = request;
    const fitting = size === "rest" ? [] : gaps.filter((candidate) => candidate.size >= size);
    const spared = this.#gapToSpare(request);
    const gap = size === "rest" ? largest : (fitting.find(({ offset }) => offset !== spared?.offset) ?? fitting[0]);
    if (gap) return size === "rest" ? gap : { ...gap, size };
    const found = phrase(`gap.${this.table.type}`, { size: { bytes: largest?.size ?? 0 } });
    if (size === "rest") this.#fault(request, "noRest", { gap: found });
    else this.#fault(request, "noRoom", { size: { bytes: size }, gap: found });
    return undefined;
  }

  #gapsFor(request: Request): Gap[] {
    return findGaps(this.table.usable, this.#entries())
      .filter(({ logical }) => this.table.type === "gpt" || this.#numberFor(request, logical) !== undefined)
      .map(aligned);
  }

  /** The largest gap, if the root pool is still to come and would lose by sharing it with `request`. */
  #gapToSpare({ role, size }: Request): Gap | undefined {
    const root = this.requests.find((one) => one.role === "rootPool");
    const isPlaced = this.created.some((one) => one.role === "rootPool");
    // GRUB's core is tiny, and an old BIOS reads only the start of a large disk.
    if (!root || isPlaced || role === "rootPool" || role === "biosBoot" || size === "rest") return undefined;
    const gap = largestOf(this.#gapsFor(root));
    return root.size === "rest" || (gap?.size ?? 0) < root.size + size ? gap : undefined;
  }

  #checkRoom(request: Request, offset: number): Gap | undefined {
    const before = this.faults.length;
    const gap = findGaps(this.table.usable, this.#entries()).find((one) => overlap(one, { offset, size: 1 }));
    const rest = gap ? roundDown(endOf(gap)) - offset : 1;
    const wanted = { offset, size: request.size === "rest" ? rest : request.size, logical: gap?.logical ?? false };
    if (offset % LEAST_ALIGNMENT !== 0) {
      this.#fault(request, "misaligned", { offset, unit: { bytes: LEAST_ALIGNMENT } });
    }
    const extended = wanted.logical ? this.#entries().find(({ kind }) => kind === "extended") : undefined;
    const bounds = extended ?? this.table.usable;
    if (offset < bounds.offset) this.#fault(request, "inTable");
    if (endOf(wanted) > endOf(bounds)) {
      const size = { bytes: endOf(wanted) - endOf(bounds) };
      this.#fault(request, extended ? "beyondExtended" : "beyondDisk", { size });
    }
    for (const other of this.#entries().filter((entry) => entry !== extended && overlap(entry, wanted))) {
      this.#fault(request, "overlaps", { number: other.number });
    }
    if (gap?.logical && offset < aligned(gap).offset) this.#fault(request, "noHeaderRoom");
    return this.faults.length === before ? wanted : undefined;
  }

  #numberFor({ number }: Request, logical: boolean): number | undefined {
    const taken = this.#entries().map((entry) => entry.number);
    // Logical partitions form a chain, and are numbered by their place in it.
    const nextLogical = Math.max(PRIMARY_SLOTS.mbr, ...taken) + 1;
    if (logical) return (number ?? nextLogical) === nextLogical ? nextLogical : undefined;
    const slots = Array.from({ length: PRIMARY_SLOTS[this.table.type] }, (_, index) => index + 1);
    const promised = this.requests.map((request) => request.number);
    const fits = (slot: number): boolean => (number === undefined ? !promised.includes(slot) : slot === number);
    return slots.find((slot) => !taken.includes(slot) && fits(slot));
  }

  #entries(): (TableEntry | NewPartition)[] {
    return [...this.kept, ...this.created];
  }

  #fault(request: Request, key: Phrase["key"], values: Phrase["values"] = {}): void {
    this.faults.push({ path: request.path, message: phrase(key, { ...values, what: titleOf(request) }) });
  }
}

function largestOf(gaps: readonly Gap[]): Gap | undefined {
  return gaps.reduce<Gap | undefined>((best, gap) => (gap.size > (best?.size ?? 0) ? gap : best), undefined);
}

/** A logical partition has a header before it, and so has the one that follows. */
function aligned({ offset, size, logical }: Gap): Gap {
  const margin = logical ? ALIGNMENT : 0;
  const start = roundUp(offset, ALIGNMENT) + margin;
  return { offset: start, size: Math.max(0, roundDown(offset + size) - margin - start), logical };
}
