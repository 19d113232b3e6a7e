import type { Extent } from "../../block/device.js";
import { type Phrase, phrase, render } from "../../dialogue/phrase.js";
import type { DiskKind } from "../../manifest/schema/target.js";
import type { PoolType } from "../../storage/pool.js";

/** What `blkid` finds: a file system, swap, or a member of a pool or an array. */
export interface Content {
  /** `ambiguous` where signatures contradict each other. */
  readonly type: string;
  readonly label?: string;
  readonly uuid?: string;
  /** It is a member of a Gharial pool on LUKS. The type, label and uuid are the pool's. */
  readonly encrypted?: true;
  /** The operating system in it, or whose loader. */
  readonly system?: string;
  /** Set if it belongs to a Gharial pool. A pool for data has none. */
  readonly environments?: readonly string[];
  /** Those of the `environments` that an install began and did not finish. */
  readonly unfinished?: readonly string[];
  /** It is a boot pool of ours, and its menu has no entry yet. */
  readonly emptyMenu?: true;
  /** In bytes; known for an EFI system partition. */
  readonly free?: number;
  /** The systems' folders on an EFI system partition. */
  readonly loaders?: readonly string[];
  /** It is an EFI system partition on which another Debian has the script that the signed GRUB starts with. */
  readonly otherDebian?: true;
}

export interface Use {
  readonly reason: "mounted" | "swap" | "pool" | "mapped" | "virtual-machine" | "loop";
  readonly detail: string;
}

export interface TableEntry extends Extent {
  readonly number: number;
  /** A GUID in lower case, or an MBR type such as `0x83`. */
  readonly type: string;
  readonly uuid: string;
  readonly name: string;
  readonly kind: "primary" | "extended" | "logical";
}

export interface DiscoveredPartition extends TableEntry {
  /** Absent where the kernel has not read the table. */
  readonly device?: string;
  readonly content?: Content;
  readonly uses: readonly Use[];
}

export interface Table {
  readonly type: "gpt" | "mbr";
  readonly id: string;
  /** The stretch that partitions may occupy. */
  readonly usable: Extent;
}

export interface Gap extends Extent {
  /** It lies inside an extended partition. */
  readonly logical: boolean;
}

export interface BlockDevice {
  readonly name: string;
  readonly path: string;
  /** In bytes. */
  readonly size: number;
  readonly sectorSize: number;
  readonly physicalSectorSize: number;
  readonly kind: DiskKind;
  readonly vendor?: string;
  readonly model?: string;
  readonly serial?: string;
  readonly wwn?: string;
  /** Where it sits, if an enclosure tells: that enclosure's id and model, and its name for the slot. */
  readonly chassis?: { readonly id?: string; readonly model?: string; readonly bay: string };
  readonly removable: boolean;
  readonly readOnly: boolean;
  /** Stable names, such as those under `/dev/disk/by-id`. */
  readonly links: readonly string[];
}

export interface DiscoveredDisk extends BlockDevice {
  readonly table?: Table;
  /** Why the table cannot be trusted. */
  readonly damage?: string;
  readonly partitions: readonly DiscoveredPartition[];
  readonly gaps: readonly Gap[];
  /** What lies on the disk itself and not in a partition. */
  readonly content?: Content;
  /** Its start holds only zeros. */
  readonly blank: boolean;
  /** Its first sector holds a loader for BIOS. */
  readonly bootCode: boolean;
  /** The firmware boots from it first. */
  readonly bootDisk: boolean;
  /** The running system was started from it. */
  readonly bootMedium: boolean;
  /** Of the disk itself; its partitions have their own. */
  readonly uses: readonly Use[];
}

export interface DiscoveredPool {
  readonly name: string;
  readonly type: PoolType;
  readonly uuid: string;
  /** Made by Gharial. */
  readonly ours: boolean;
  /** It lies on LUKS. */
  readonly encrypted?: true;
  readonly environments: readonly string[];
  /** Those of the `environments` that an install began and did not finish. */
  readonly unfinished: readonly string[];
  /** Without a partition's number, the whole disk. */
  readonly members: readonly { readonly disk: string; readonly partition?: number }[];
}

export interface Discovery {
  readonly disks: readonly DiscoveredDisk[];
  readonly pools: readonly DiscoveredPool[];
}

export function allUses({ uses, partitions }: DiscoveredDisk): Use[] {
  return [...uses, ...partitions.flatMap((partition) => partition.uses)];
}

export function phraseUse({ reason, detail }: Use): Phrase {
  return phrase(`use.${reason}`, { detail });
}

export function describeUse(use: Use): string {
  return render(phraseUse(use));
}

/** `ext4 "data", Debian GNU/Linux 12`. */
export function describeContent({ type, label, encrypted, system, environments = [], unfinished }: Content): string {
  const holds = environments.length > 0 ? `boot environments ${listEnvironments(environments, unfinished)}` : system;
  return [label ? `${type} "${label}"` : type, ...(encrypted ? ["encrypted"] : []), ...(holds ? [holds] : [])].join(
    ", ",
  );
}

/** `debian, debian-1 (unfinished)`. */
export function listEnvironments(environments: readonly string[], unfinished: readonly string[] = []): string {
  return environments.map((name) => (unfinished.includes(name) ? `${name} (unfinished)` : name)).join(", ");
}
