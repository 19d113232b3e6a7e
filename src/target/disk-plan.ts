// The planner for one disk: which partitions stay, which go, and where the new ones lie.
import { KiB, roundUp } from "../base/size.js";
import { type Phrase, phrase } from "../dialogue/phrase.js";
import type { Target } from "../manifest/schema/target.js";
import type { Architecture } from "../platform/model.js";
import { type Allocation, allocate, type Fault, type NewPartition, type Request, titleOf } from "./allocate.js";
import { type DiscoveredDisk, type DiscoveredPartition, describeContent, type Table } from "./discovery/model.js";
import { endOf, findGaps, usableExtent } from "./discovery/table.js";
import { type DiskSpec, makesPartition, type PartitionSpec, redundancyOf, reservedSize, rootPoolOf } from "./pools.js";
import {
  holdsUnfinishedInstall,
  isEsp,
  isReusable,
  isSystemPartition,
  markingOf,
  type Role,
  translateType,
} from "./roles.js";
import * as sizing from "./sizing.js";

/** One disk before and after. Nothing is destroyed but what this lists. */
export interface DiskPlan {
  readonly before: DiscoveredDisk;
  readonly table: Table["type"];
  /** The table is made anew, which destroys whatever lies on the disk outside partitions. */
  readonly newTable: boolean;
  readonly kept: readonly DiscoveredPartition[];
  readonly destroyed: readonly DiscoveredPartition[];
  readonly created: readonly NewPartition[];
  /** It gets a loader, and so loses any that is in its first sector. */
  readonly boots: boolean;
}

export interface DiskContext {
  readonly architecture: Architecture;
  readonly target: Target;
  readonly installedSize: number;
  readonly memory: number;
  /** What swap is where the manifest does not say. */
  readonly defaultSwap: "auto" | 0;
  /** One disk of a mirror is enough for crash dumps. */
  readonly takesDump: boolean;
}

/** What the automatic swap and dump partitions may take, in bytes. */
interface Leeway {
  /** For both together. */
  readonly slack: number;
  readonly mostSwap: number;
}

const SYSTEM_ROLES: readonly Role[] = ["biosBoot", "esp", "bootPool", "rootPool"];
/** On an MBR disk, GRUB lies between the table and the first partition. */
const LEAST_MBR_GAP = 256 * KiB;

export function planDisk(
  disk: DiscoveredDisk,
  spec: DiskSpec,
  doomed: readonly number[],
  context: DiskContext,
): { plan: DiskPlan; faults: Fault[]; notices: readonly Fault[] } {
  const fates = decideFates(disk, spec, doomed);
  const planner = new DiskPlanner(disk, spec, fates, context);
  const { kept, destroyed } = fates;
  const { created, faults } = planner.layOut();
  const { table, newTable, boots } = planner;
  const notices = [...fates.notices, ...planner.notices];
  const plan = { before: disk, table: table.type, newTable, kept, destroyed, created, boots };
  return { plan, faults: [...fates.faults, ...planner.faults, ...faults, ...tooSmall(created, context)], notices };
}

class DiskPlanner {
  readonly faults: Fault[] = [];
  readonly notices: Fault[] = [];
  readonly newTable: boolean;
  readonly table: Table;
  readonly boots: boolean;
  readonly #requested: Request[];

  constructor(
    private readonly disk: DiscoveredDisk,
    private readonly spec: DiskSpec,
    private readonly fates: PartitionFates,
    private readonly context: DiskContext,
  ) {
    // An MBR that would be left empty gives way to a GPT.
    const keepsTable = disk.table?.type === "gpt" ? !spec.settings.wipe : fates.kept.length > 0;
    this.newTable = !keepsTable;
    this.table = (keepsTable && disk.table) || { type: "gpt", id: "", usable: usableExtent("gpt", disk) };
    this.#requested = spec.partitions
      .filter(({ settings }) => makesPartition(settings))
      .map((one) => this.#request(one));
    this.boots = this.#requested.some(({ role }) => role === "rootPool");
  }

  layOut(): Allocation {
    if (!this.boots) return this.#allocate([]);
    this.#checkForBoot();
    const needed = [...this.#loaderRequests(), ...this.#reserveRequests("needed")];
    const bare = this.#allocate(needed);
    if (bare.faults.length > 0) return bare;
    const full = this.#allocate([...needed, ...this.#reserveRequests(this.#leewayIn(bare))]);
    return full.faults.length === 0 ? full : bare;
  }

  /** Tries each way of fitting in what we add, and reports the faults of the plainest. */
  #allocate(added: readonly Request[]): Allocation {
    const { table, fates } = this;
    const attempt = (requests: readonly Request[]): Allocation => allocate(table, fates.kept, requests);
    const plain = attempt([...added, ...this.#requested]);
    if (plain.faults.length === 0 || added.length === 0) return plain;

    const alone = attempt(this.#requested);
    const root = alone.created.find(({ role }) => role === "rootPool");
    if (alone.faults.length > 0) return alone;
    if (!root) return plain;
    const others = alone.created.filter((one) => one !== root).map(pinned);
    const ways = [[...others, ...carve(root, added)]];
    if (table.type === "mbr" && !fates.kept.some(({ kind }) => kind === "extended")) {
      // The four slots may have run out. An extended partition goes into free space, or else in the root pool's place.
      const extended: Request = { ...this.#added("extended", root.size), start: root.offset };
      const inFreeSpace = attempt([...others, pinned(root), { ...extended, start: undefined, size: "rest" }]);
      if (inFreeSpace.faults.length === 0) ways.unshift([...inFreeSpace.created.map(pinned), ...added]);
      const logical = {
        ...root,
        kind: "logical",
        offset: root.offset + sizing.ALIGNMENT,
        size: root.size - sizing.ALIGNMENT,
      } as const;
      const isNumbered = this.#requested.some(({ role, number }) => role === "rootPool" && number !== undefined);
      if (!isNumbered) ways.push([...others, extended, ...carve(logical, added)]);
    }
    return ways.map(attempt).find(({ faults }) => faults.length === 0) ?? plain;
  }

  #request(partition: PartitionSpec): Request {
    const { settings, path, member } = partition;
    const { disk, table } = this;
    const role = this.#roleOf(partition);
    const old = this.fates.reused.get(partition);
    const number = settings.number ?? old?.number;
    const marking = markingOf(role, table.type, this.context.architecture);
    const type = settings.type === undefined ? marking.type : translateType(settings.type, table.type);
    if (type === undefined)
      this.faults.push({ path, message: phrase("noSuchType", { table: table.type.toUpperCase() }) });
    const { size: wanted = "rest", start } = settings;
    const bytes: Request["size"] = wanted === "rest" ? wanted : roundUp(sizing.bytesOn(disk, wanted), disk.sectorSize);
    if (bytes === 0) this.faults.push({ path, message: phrase("noSize", { what: titleOf({ role, number }) }) });
    const place: Pick<Request, "start" | "size"> = old
      ? { start: old.offset, size: old.size }
      : { start: start ? sizing.bytesOn(disk, start) : undefined, size: bytes };
    return { role, path, member, number, name: marking.name, type: type ?? marking.type, ...place };
  }

  #roleOf({ settings, member }: PartitionSpec): Role {
    if (!member) return settings.type === "swap" ? "swap" : "plain";
    const root = rootPoolOf(this.context.target);
    const holdsData = root?.name === member.pool && ["mirror", "none"].includes(redundancyOf(root, member.vdev));
    return holdsData ? "rootPool" : "dataPool";
  }

  #loaderRequests(): Request[] {
    const { disk, table, fates, context } = this;
    const sizes = sizing.loaderSizes(context.target, disk.sectorSize);
    const isGpt = table.type === "gpt";
    return [
      // No BIOS boots from larger sectors.
      ...(isGpt && disk.sectorSize === 512 ? [this.#added("biosBoot", sizes.biosBoot)] : []),
      ...(isGpt && !fates.kept.some(isEsp) ? [this.#added("esp", sizes.esp)] : []),
      this.#added("bootPool", sizes.bootPool),
    ];
  }

  /** Those that must be there, or the automatic ones, cut down to the `leeway`. */
  #reserveRequests(leeway: Leeway | "needed"): Request[] {
    const { target, memory, defaultSwap, takesDump } = this.context;
    const hasSwap = this.#requested.some(({ role }) => role === "swap");
    const reserves = [
      {
        role: "swap",
        setting: hasSwap ? 0 : (reservedSize(target, "swap") ?? defaultSwap),
        automatic: sizing.automaticSwap(memory),
      },
      {
        role: "dump",
        setting: takesDump ? (reservedSize(target, "dump") ?? 0) : 0,
        automatic: sizing.automaticDump(memory),
      },
    ] as const;
    const isOptional = ({ role, setting }: (typeof reserves)[number]): boolean =>
      setting === "auto" && !(role === "swap" && sizing.needsSwap(memory));
    const chosen = reserves.filter((one) => one.setting !== 0 && isOptional(one) === (leeway !== "needed"));
    const wanted = chosen.reduce((sum, { automatic }) => sum + automatic, 0);
    const { slack, mostSwap } = leeway === "needed" ? { slack: Infinity, mostSwap: Infinity } : leeway;
    const scale = Math.min(1, slack / wanted);
    return chosen.flatMap(({ role, setting, automatic }) => {
      const fitted = Math.min(automatic * scale, role === "swap" ? mostSwap : Infinity);
      const size = setting === "auto" ? sizing.roundDown(fitted) : roundUp(setting, sizing.ALIGNMENT);
      return setting === "auto" && size < sizing.LEAST_RESERVE ? [] : [this.#added(role, size)];
    });
  }

  /** The slack is what is free, or what a root pool that took the rest can spare. */
  #leewayIn({ created }: Allocation): Leeway {
    const gaps = findGaps(this.table.usable, [...this.fates.kept, ...created]).map(({ size }) => size);
    const isRest = this.#requested.some(({ role, size }) => role === "rootPool" && size === "rest");
    const root = created.find(({ role }) => role === "rootPool")?.size ?? 0;
    const spare = isRest ? root - sizing.comfortableRootPool(this.context.installedSize) : 0;
    const free = Math.max(0, ...gaps);
    const ours = created.filter(({ role }) => SYSTEM_ROLES.includes(role));
    const room = ours.reduce((sum, { size }) => sum + size, free);
    return { slack: Math.max(spare, free) - 4 * sizing.ALIGNMENT, mostSwap: sizing.mostAutomaticSwap(room) };
  }

  #checkForBoot(): void {
    const { kept } = this.fates;
    const { sectorSize } = this.disk;
    const fault = (message: Phrase): number => this.faults.push({ path: this.spec.path, message });
    const system = kept.find(isSystemPartition);
    if (system)
      fault(phrase(holdsUnfinishedInstall(this.disk) ? "hasUnfinished" : "hasSystem", { number: system.number }));
    const esp = kept.find(isEsp);
    const free = esp?.content?.free ?? 0;
    if (esp && free < sizing.LEAST_FREE_IN_ESP) {
      const values = { number: esp.number, free: { bytes: free }, need: { bytes: sizing.LEAST_FREE_IN_ESP } };
      fault(phrase(esp.content?.type === "vfat" ? "espFull" : "espNoFat", values));
    }
    if (this.table.type === "mbr" && !esp) {
      if (sectorSize === 512) this.notices.push({ path: this.spec.path, message: phrase("onlyBios") });
      else fault(phrase("noFirmware", { sectorSize }));
    }
    if (this.table.type === "mbr" && kept.some(({ offset }) => offset < LEAST_MBR_GAP)) fault(phrase("noRoomForGrub"));
  }

  #added(role: Role, size: number): Request {
    return { role, path: this.spec.path, size, ...markingOf(role, this.table.type, this.context.architecture) };
  }
}

function pinned(partition: NewPartition): Request {
  return { ...partition, start: partition.offset };
}

/** Where the disk has no other room, our partitions come out of the start of the root pool's. */
function carve(root: NewPartition, added: readonly Request[]): Request[] {
  const margin = root.kind === "logical" ? sizing.ALIGNMENT : 0;
  let start = roundUp(root.offset, sizing.ALIGNMENT);
  const placed = added.map((request) => {
    const here = { ...request, start };
    start += Number(request.size) + margin;
    return here;
  });
  const number = root.kind === "logical" ? undefined : root.number;
  return [...placed, { ...root, number, start, size: Math.max(endOf(root) - start, sizing.ALIGNMENT) }];
}

function tooSmall(created: readonly NewPartition[], { installedSize }: DiskContext): Fault[] {
  const least: Partial<Record<Role, number>> = {
    rootPool: sizing.leastRootPool(installedSize),
    dataPool: sizing.LEAST_DATA_POOL,
  };
  return created.flatMap(({ role, size, path }) => {
    const need = least[role] ?? 0;
    const sizes = { size: { bytes: size }, need: { bytes: need } };
    return size < need ? [{ path, message: phrase(role === "rootPool" ? "smallRootPool" : "smallPool", sizes) }] : [];
  });
}

interface PartitionFates {
  readonly kept: readonly DiscoveredPartition[];
  readonly destroyed: readonly DiscoveredPartition[];
  /** The partition whose place each `reuse` takes. */
  readonly reused: ReadonlyMap<PartitionSpec, DiscoveredPartition>;
  readonly faults: readonly Fault[];
  readonly notices: readonly Fault[];
}

/** Decides the fate of each partition that is on the disk. `doomed` are those of pools that are to be deleted. */
function decideFates(disk: DiscoveredDisk, spec: DiskSpec, doomed: readonly number[]): PartitionFates {
  const faults: Fault[] = [];
  const notices: Fault[] = [];
  const reused = new Map<PartitionSpec, DiscoveredPartition>();
  if (spec.settings.wipe) {
    for (const { path, settings } of spec.partitions) {
      const { action } = settings;
      if (action === "preserve" || action === "reuse")
        faults.push({ path, message: phrase("wipeLeavesNone", { action }) });
    }
    return { kept: [], destroyed: disk.partitions, reused, faults, notices };
  }
  const unsafe = whyOnlyWipe(disk);
  if (unsafe) faults.push({ path: spec.path, message: phrase("onlyWipe", { reason: unsafe }) });

  const lost = new Set(doomed);
  for (const partition of spec.partitions) {
    const { path, settings } = partition;
    const { number, action, force } = settings;
    const matching = disk.partitions.filter((one) =>
      number === undefined ? action === "reuse" && isReusable(one) : one.number === number,
    );
    const [old] = matching;
    if (matching.length > 1) {
      faults.push({ path, message: phrase("severalReusable") });
    } else if (!old) {
      const message =
        number === undefined ? phrase("noneReusable", { action }) : phrase("noPartition", { number, action });
      if (action !== "create") (action === "delete" ? notices : faults).push({ path, message });
    } else if (action === "create" && old.content && !force && !lost.has(old.number)) {
      const content = describeContent(old.content);
      faults.push({ path, message: phrase("needsForce", { number: old.number, content }) });
    } else if (action !== "preserve") {
      lost.add(old.number);
      if (action === "reuse") reused.set(partition, old);
      if (action === "reuse" && (settings.size ?? settings.start) !== undefined) {
        notices.push({ path, message: phrase("reusedKeepsSize", { number: old.number }) });
      }
    }
  }

  const kept = disk.partitions.filter(({ number }) => !lost.has(number));
  const destroyed = disk.partitions.filter(({ number }) => lost.has(number));
  const orphan = kept.find(
    (one) => one.kind === "logical" && destroyed.some(({ kind, number }) => kind !== "primary" && number < one.number),
  );
  if (orphan) {
    const message = phrase("logicalRenumbered", { number: orphan.number });
    faults.push({ path: spec.path, message });
  }
  return { kept, destroyed, reused, faults, notices };
}

function whyOnlyWipe({ damage, content, table, blank }: DiscoveredDisk): Phrase | undefined {
  if (damage) return phrase("damagedTable", { damage: damage.replace(/\.$/, "") });
  if (content) return phrase("wholeDiskHolds", { content: describeContent(content) });
  return table || blank ? undefined : phrase("notBlank");
}
